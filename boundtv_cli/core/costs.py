"""Every guess of how many seconds an operation takes, on one core.

Choices between methods rest on these and never on a clock, so that a run is repeatable.
"""

# The operator of all the sets together, and its sketch, in `problem/forward/`.
PER_WHITENED_VALUE = 5e-9  # selecting and weighing one observed value
PER_WHITENED_GROUP = 2e-5  # the fixed overhead of one component at one date
PER_MATRIX_ENTRY_AND_DATE = 1e-10  # what each date of a series adds to `PER_MATRIX_ENTRY`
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

# The solver's operators and steps, in `solver/`. Fitted to timings.
PER_MATRIX_ENTRY = 4e-10  # one entry, in the product of a dense matrix with a vector
DOUBLE_PRECISION_STEP = 2.5  # a step in double precision, in units of `splitting_step`
CG_STEP = 8  # likewise for a step that is solved by conjugate gradients
CG_PRODUCTS = 7  # the products with the operator in such a step
DIAGONAL_PRODUCTS = 1 / 3  # the exact products in a step under the diagonal preconditioner
OFFSETS_PER_CELL = 5e-7  # a try of `ComponentOffsets`: five times what 10⁶ cells were seen to take
INTERIOR_POINT_STEPS = 25  # the usual number in one finish


def unknown_product(rows: int, cells: int) -> float:
    """One product with an operator whose structure is not known."""
    return 1e-3 + 2e-8 * (rows + cells)


def splitting_step(cells: int) -> float:
    """One step of the splitting in single precision, without its products with the operator."""
    return 1e-4 + 1.5e-8 * cells


def gram_matrix(rows: int, cells: int) -> float:
    """Forming AᵀA from a dense matrix."""
    return cells**2 * rows / 5e10


def interior_point_step(free_cells: int) -> float:
    """Factoring the dense Newton matrix, assembling it, and a fixed overhead."""
    return free_cells**3 / 1.2e11 + 6e-9 * free_cells**2 + 2e-3


def interior_point_huber_rows(rows: int, cells: int) -> float:
    """What Huber's loss adds to that step: the Gram matrix of the reweighted rows."""
    return rows * cells * (cells / 3e10 + 2e-8)
