# Two gauges had failed by the last date, and the log holds 0 for them, as production databases do. An
# absolute pressure of 0 is a gap.
# right: {model_min: -8.9}
reservoir:
  geometry: map
  crs: EPSG:32633
  depth: 1000
  x: {start: 498000, stop: 502000, cells: 16}
  y: {start: 4498000, stop: 4502000, cells: 16}
  thickness: 50
  rock: {compressibility_per_mpa: 1.0e-4, calibrate: true}
observations:
- obs.csv
- {file: wells.csv, kind: pressure, dates: [2020-01-01, 2021-01-01], sigma: 10}
