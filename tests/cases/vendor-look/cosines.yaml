# Line-of-sight velocities with the look vector under cosN, cosE and cosU, as P-SBAS and FASTVEL head
# it. They are not vertical motion.
# right: {volume: -1.0e+5}
reservoir:
  geometry: map
  crs: EPSG:32633
  depth: 1000
  x: {start: 498000, stop: 502000, cells: 16}
  y: {start: 4498000, stop: 4502000, cells: 16}
observations:
- {file: points.csv, unit: cm/yr}
