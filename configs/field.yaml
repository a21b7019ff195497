# A faulted field under injection, seen by InSAR, GNSS, levelling and tiltmeters.
#   boundtv invert configs/field.yaml              inverts the sample data
#   boundtv simulate configs/field.yaml -o DIR     makes them again, from the last section
reservoir:
  geometry: map
  depth: 800
  thickness: 60
  rock: {young_mpa: 3300}
  x: {start: 0, stop: 8000, cells: 64}
  y: {start: 0, stop: 6000, cells: 48}
  outline: [[400, 1600], [2200, 400], [6400, 500], [7700, 2400], [7000, 5300], [3400, 5700], [700, 4500]]
  faults:
    - {points: [[3000, 0], [4200, 6000]], weight: 0.1}
observations:
  - {file: ../sample_data/field/insar.csv, kind: los, nuisance: offset}
  - {file: ../sample_data/field/gnss.csv, kind: gnss}
  - {file: ../sample_data/field/levelling.csv}
  - {file: ../sample_data/field/tilt.csv, kind: tilt}
bounds: {lower: 0, upper: 5}   # MPa
truth: ../sample_data/field/truth.csv
output: {directory: ../out/field}

simulate:
  seed: 1
  compartments:
    - {value: 5, polygon: [[1300, 1700], [3300, 1500], [3860, 4300], [1600, 4200]]}
    - {value: 2, polygon: [[3560, 2800], [6600, 2700], [6400, 4800], [4000, 5000]]}
    - {value: 3.5, x: [5000, 6400], y: [900, 2000]}
  surveys:
    - name: insar
      kind: los
      points: 1500
      layout: random
      x: [-1000, 9000]
      y: [-1000, 7000]
      look: {incidence: 34.5, heading: -169.6}
      sigma: 0.003
      offset: 0.01
    - {name: gnss, kind: gnss, points: 15, layout: random, sigma: 0.002}
    - {name: levelling, points: 40, layout: random, sigma: 0.001}
    - {name: tilt, kind: tilt, points: 10, layout: random, noise: 0.05}
