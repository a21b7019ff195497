reservoir:
  geometry: map
  depth: 200
  x: {start: 0, stop: 2000, cells: 21}
  y: {start: 0, stop: 2000, cells: 20}
observations: observations.csv
bounds: {lower: 0, upper: 1}
inversion: {alpha: 300, finish: false}
