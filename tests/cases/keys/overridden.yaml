# The config names the velocity column and its unit. With `dates`, neither may be dropped in silence.
# right: {volume: -1.5e+5, least_value: -0.0068}
reservoir:
  geometry: map
  depth: 1500
  thickness: 80
  rock: {young_mpa: 8000}
  x: {start: -4500, stop: 4500, cells: 18}
  y: {start: -4500, stop: 4500, cells: 18}
observations:
- file: scatterers.csv
  sigma: 0.0002
  columns: {value: pnt_linear}
  unit: m/yr
  look: {incidence: 43.7, heading: -10}
  dates: ['2016-01-01', '2017-01-01']
bounds: {upper: 0}
