"""The warning for a change in time that the data show and a model of rates leaves out.

TV on rates charges a cycle for every rise and fall, so it can drop one that stands well above the
noise. Noise is independent from date to date. So the residuals are mapped back onto the cells at
each date, and the history of their leading pattern is tested for serial correlation.
"""

import numpy as np

from boundtv_cli.core import findings
from boundtv_cli.core.arrays import Array
from boundtv_cli.problem.inverse_problem import InverseProblem

# These are judgements, checked to be silent on random series without a cycle.
LEAST_DATES = 12
SERIAL_SIGMAS = 3.5  # of Fisher's transform of the correlation between consecutive dates
LEFT_OUT_SHARE = 0.25  # of the fitted motion, from which the pattern matters


def warn_if_cycle_missed(inverse: InverseProblem, model: Array, residuals: Array) -> None:
    """Warn of each series whose whitened residuals hold a history other than a smooth trend."""
    if not inverse.space.time.has_rates:
        return
    parts = map(inverse.by_set, (inverse.whitened(model), residuals))
    for index, (term, fitted, residual) in enumerate(zip(inverse.terms, *parts, strict=True)):
        if not term.data.kind.is_motion or len(term.rows.dates) < LEAST_DATES:
            continue
        serial, size = _leading_pattern(inverse, index, residual)
        if serial > SERIAL_SIGMAS and size > LEFT_OUT_SHARE * np.linalg.norm(fitted):
            with findings.concerning(index):
                findings.warn(
                    "missed-cycle",
                    f"The model leaves out a rise and fall that {term.data.observations.name} "
                    "clearly shows. If the reservoir made it, as a store does, set time.weight: "
                    "0.2, an inversion.alpha four times larger, and time.intervals to three or "
                    "more for each cycle; the maps will be noisier, so read it from a region's "
                    "mean. If it is the shallow ground's, accept this finding.",
                )


def _leading_pattern(inverse: InverseProblem, index: int, residual: Array) -> tuple[float, float]:
    """Its history's serial correlation in standard errors, and the norm of what it explains."""
    term, response = inverse.terms[index], inverse.responses[index]
    rows, count = term.rows, len(term.rows.dates)
    table = np.zeros((count, len(rows.stations)))
    np.add.at(table, (rows.date_index, rows.station), term.weigh(residual, transposed=True))
    maps = response.adjoint(table).reshape(count, -1)
    days = (rows.dates - rows.dates[0]).astype(float)
    trend = np.linalg.qr(np.vander(days / days[-1], 3))[0]
    maps = maps - trend @ (trend.T @ maps)
    history = np.linalg.eigh(maps @ maps.T)[1][:, -1]
    motion = response.forward((history @ maps).reshape(1, *inverse.space.grid.shape))[0]
    effect = term.whiten(history[rows.date_index] * motion[rows.station])
    serial = np.arctanh(history[1:] @ history[:-1]) * np.sqrt(count - 3)
    return float(serial), float(abs(effect @ residual) / (np.linalg.norm(effect) or 1.0))
