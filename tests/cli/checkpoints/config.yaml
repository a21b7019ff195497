reservoir: {depth: 100, x: {start: 0, stop: 2000, cells: 12}}
observations: observations.csv
bounds: {lower: 0, upper: 1}
inversion: {alpha: 1}
