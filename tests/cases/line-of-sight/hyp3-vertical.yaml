# HyP3's vert_disp is not measured uplift. It is the line-of-sight motion divided by the sine of
# lv_theta, as if nothing moved sideways, but the ground above a reservoir does. The true source is a
# square 1,500 m wide at the centre of the grid. The look angles lie beside the file.
# right: {volume: 1.0e+5}
reservoir:
  geometry: map
  depth: 1000
  crs: EPSG:32633
  x: {start: 498000, stop: 502000, cells: 16}
  y: {start: 4498000, stop: 4502000, cells: 16}
observations:
- {file: S1AA_20200105T170000_20210104T170000_VVP365_INT80_G_ueF_0000_vert_disp.tif, nuisance: offset, sigma: 0.0003}
bounds: {lower: 0}
