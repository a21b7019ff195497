# The test of Maharramov and Levin (SEP-158), with their settings. Run: make paper
reservoir:
  depth: 100
  x: {start: 0, stop: 2000, cells: 200}
  scale: 0.1              # a plain sum over the 10 m cells, the unit in which α = 1 makes sense
observations:
  file: ../sample_data/paper/observations.csv
  sigma: 1                # the paper's misfit is not weighted
bounds: {lower: 0, upper: 1}
inversion:
  alpha: 1
  lambda: 2
  inner_iterations: 2
  max_iterations: 1000
truth: ../sample_data/paper/truth.csv
output: {directory: ../out/paper}
