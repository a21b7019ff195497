# A depleted gas field, 2 km down, under an aquifer that is pumped in two places.
#   boundtv invert configs/aquifer.yaml            inverts the sample data
#   boundtv simulate configs/aquifer.yaml -o DIR   makes them again, from the last section
reservoirs:
  - name: gas
    geometry: map
    depth: 2000
    thickness: 100
    rock: {young_mpa: 10000}
    x: {start: 0, stop: 16000, cells: 24}
    y: {start: 0, stop: 16000, cells: 24}
    bounds: {upper: 0}   # MPa
    regions:
      - {name: west, x: [2000, 8000], y: [4000, 12000]}
      - {name: east, x: [8000, 14000], y: [6000, 12000]}
    truth: ../sample_data/aquifer/truth.csv
  - name: aquifer   # it has no rock, so its model is a volume change per area, in metres
    geometry: map
    depth: 200
    x: {start: 0, stop: 16000, cells: 32}
    y: {start: 0, stop: 16000, cells: 32}
    bounds: {upper: 0}
    # The motion alone cannot rule out a broad shallow bowl; the pumping records can.
    constraints: {name: pumped, of: volume, min: -400000}   # m³
    truth: ../sample_data/aquifer/truth-aquifer.csv
observations: ../sample_data/aquifer/uplift.csv
uncertainty: {samples: 100}
output: {directory: ../out/aquifer}

simulate:
  seed: 1
  refine: 2
  compartments:
    - {value: -10, x: [2000, 8000], y: [4000, 12000]}
    - {value: -5, x: [8000, 14000], y: [6000, 12000]}
    - {reservoir: aquifer, value: -0.025, x: [9500, 11500], y: [7500, 10000]}
    - {reservoir: aquifer, value: -0.02, polygon: [[3000, 2000], [5500, 1500], [6000, 4000], [4000, 4500]]}
  surveys:
    - {name: uplift, points: 1200, layout: random, sigma: 0.0015}
