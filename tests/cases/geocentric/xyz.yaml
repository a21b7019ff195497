# GNSS positions and velocities on the Earth-centred axes, as Bernese and SINEX give them, with latitude
# and longitude beside them. Z, at 4,100 km, is no elevation, and VX, VY and VZ are not east, north
# and up.
# right: {volume: -1.0e+5}
reservoir:
  geometry: map
  crs: EPSG:32633
  depth: 1000
  x: {start: 498000, stop: 502000, cells: 16}
  y: {start: 4498000, stop: 4502000, cells: 16}
observations:
- solution.csv
