"""Every guess of how many seconds an operation takes, on one core.

Choices between methods rest on these and never on a clock, so that a run is repeatable.
"""

# The matrix-free forward operator, in `physics/operators/plan.py`. Tuned on maps of 256² cells.
PER_CONVOLUTION = 1e-4  # the fixed overhead of convolving on one grid, whatever its size
PER_FFT_POINT = 5e-9  # one point of the padded grid, in the FFT of one field
PER_SPECTRUM_PRODUCT = 1e-9  # one such point, times the spectrum from one field to another
PER_INTERPOLATED_POINT = 2e-9  # one point in or out of an interpolation between regular grids
PER_SPLINE_WEIGHT = 0.8e-9  # one B-spline weight of a scattered point, in NumPy or SciPy
PER_COMPILED_SPLINE_WEIGHT = 0.15e-9  # the same in C
PER_NEAR_FIELD_ENTRY = 2.5e-9  # one entry of the sparse near field, with its share of the set-up
