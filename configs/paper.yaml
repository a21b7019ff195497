# The test of Maharramov and Levin (SEP-158), with their settings. Run: make paper
title: The test of Maharramov and Levin. The paper's α is 1
reservoir:
  depth: 100
  x: {start: 0, stop: 2000, cells: 200}
  scale: 0.1              # a plain sum over the 10 m cells, as the paper gives no unit
observations:
  file: ../sample_data/paper/observations.csv
  # The paper's misfit is not weighted, so the file's sigma of 2.42 is left out. Expect an rms a
  # little below that. With that column, the same model takes α = 2.42² = 5.86, and has χ² = 0.82.
  columns: {sigma: none}
bounds: {lower: 0, upper: 1}
inversion:
  alpha: 1                # on these data it fits noise; make paper shows the best α too
  lambda: 2
  inner_iterations: 2
  max_iterations: 1000
truth: ../sample_data/paper/truth.csv
output: {directory: ../out/paper}
