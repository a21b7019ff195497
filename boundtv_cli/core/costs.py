"""Every guess of how many seconds an operation takes, on one core.

Choices between methods rest on these and never on a clock, so that a run is repeatable.
"""

# The operator of all the sets together, and its sketch, in `problem/forward/`.
PER_WHITENED_VALUE = 5e-9  # selecting and weighing one observed value
PER_WHITENED_GROUP = 2e-5  # the fixed overhead of one component at one date
PER_MATRIX_ENTRY_AND_DATE = 1e-10  # one entry of a matrix, applied to the model of one date
PER_MATRIX_ENTRY_READ = 4e-10  # fetching that entry from memory, once for all the dates
PER_BINNED_VALUE = 2e-7  # merging one value into its bin
PER_KERNEL_ENTRY = 2e-8  # the motion at one station due to one cell
PER_SKELETON_CUBE = 3e-10  # factorising rows on a skeleton, per size² · min(rows, size)
PER_GRAM_PRODUCT = 4e-11  # one product in the Gram matrix of rows on every cell

# The matrix-free forward operator, in `physics/operators/plan.py`. Tuned on maps of 256² cells.
PER_CONVOLUTION = 1e-4  # the fixed overhead of convolving on one grid, whatever its size
PER_FFT_POINT = 5e-9  # one point of the padded grid, in the FFT of one field
PER_SPECTRUM_PRODUCT = 1e-9  # one such point, times the spectrum from one field to another
PER_INTERPOLATED_POINT = 2e-9  # one point in or out of an interpolation between regular grids
PER_SPLINE_WEIGHT = 0.8e-9  # one B-spline weight of a scattered point, in NumPy or SciPy
PER_COMPILED_SPLINE_WEIGHT = 0.15e-9  # the same in C
PER_NEAR_FIELD_ENTRY = 2.5e-9  # one entry of the sparse near field, with its share of the set-up
