"""`time.model: rates`, against the objective of the manual as Clarabel solves it."""

import numpy as np
import pytest
from lab import assert_adjoint, axis, line_matrix, square, uplift_matrix
from reference import Reference
from scipy.linalg import block_diag, cholesky, solve_triangular
from scipy.spatial.distance import cdist

from boundtv_cli.study.coarse import coarsened

START = np.datetime64("2020-01-01")
DAYS = np.array([0, 50, 130, 200, 390, 410, 560, 700, 830, 1000, 1095])
EVEN, UNEVEN = np.array([0, 365, 730, 1095]), np.array([0, 150, 800, 1095])
EDGES, CELL, STATIONS, SIGMA = np.linspace(0, 2000, 6), 400.0, 14, 0.02
BLOCK = np.pad(np.ones((2, 3)), ((1, 2), (1, 1)))
TRUTH = np.multiply.outer(np.interp(DAYS, [0, 500, 1095], [0, -1, -0.6]), BLOCK)
COVARIANCE = {"sigma": 0.02, "range": 500, "nugget": 0.01}


def hats(days, ends):
    return np.column_stack([np.interp(days, ends, unit) for unit in np.eye(len(ends))])


class Survey:
    """Heights on uneven dates, each with its own noise, and the problem that they pose."""

    def __init__(self, lab, *, gaps=False):
        generator = np.random.default_rng(3)
        self.lab, self.places = lab, generator.uniform(0, 2000, (STATIONS, 2))
        self.kernel = uplift_matrix(*self.places.T, EDGES, EDGES)
        self.heights = TRUTH.reshape(len(DAYS), -1) @ self.kernel.T
        self.heights += SIGMA * generator.standard_normal(self.heights.shape)
        self.heights[4, 2] += 0.3
        self.kept = np.ones(self.heights.shape, bool)
        self.kept[1:] = generator.random(self.heights[1:].shape) > 0.3 * gaps

    def config(self, ends=EVEN, direction="any", reservoir=None, sections=(), **keys):
        values = (
            self.heights + 5
            if keys.get("nuisance") == "station"
            else self.heights - self.heights[0]
        )
        rows = [
            f"{START + DAYS[t]},{self.places[s, 0]},{self.places[s, 1]},{values[t, s]}"
            for t, s in np.random.default_rng(0).permutation(np.argwhere(self.kept))
        ]
        (self.lab.folder / "a.csv").write_text("\n".join(["date,x,y,value", *rows]))
        noise = {} if "covariance" in keys else {"sigma": SIGMA}
        intervals = 3 if ends is EVEN else [str(START + day) for day in ends[1:-1]]
        return self.lab.config(
            reservoir=reservoir or square(5),
            observations=[{"file": "a.csv"} | noise | keys],
            time={"model": "rates", "intervals": intervals, "direction": direction},
            **dict(sections),
        )

    def reference(self, alpha, ends=EVEN, *, history=None, bounds=(-np.inf, np.inf), direction=0,
                  covariance=None, nuisance=None, misfit=None, prior=None, more=None):  # fmt: skip
        years, kept = np.diff(ends) / 365.25, self.kept.ravel()
        sums = np.tri(len(ends), len(years), -1) * years
        history = hats(DAYS, ends) if history is None else history
        noise = SIGMA**2 * np.eye(STATIONS)
        if covariance:
            noise = 0.02**2 * np.exp(-cdist(self.places, self.places) / 500) + 1e-4 * np.eye(
                STATIONS
            )
        columns = np.kron(np.ones((len(DAYS), 1)), np.eye(STATIONS))
        if nuisance == "ramp":
            plane = np.column_stack([np.ones(STATIONS), self.places / 2000])
            columns = np.hstack([columns, np.kron(np.eye(len(DAYS)), plane)[:, 3:]])
        self.root = root = cholesky(
            block_diag(*(noise[np.ix_(k, k)] for k in self.kept)), lower=True
        )
        matrix, data, columns = (
            solve_triangular(root, part[kept], lower=True)
            for part in (np.kron(history @ sums, self.kernel), self.heights.ravel(), columns)
        )
        rows = np.kron(sums[1:], np.eye(25))
        limits = [rows, *(np.full(len(rows), bound) for bound in bounds)]
        if more:
            limits = [np.concatenate(pair) for pair in zip(limits, more, strict=True)]
        return Reference(
            matrix, data, alpha, (len(years), 5, 5), [CELL * years[:, None, None]] * 2,
            time=(years.sum() / 6 * CELL**2 / 300, 0), nuisance=columns, prior=prior,
            lower=0 if direction > 0 else -np.inf, upper=0 if direction < 0 else np.inf,
            constraints=limits, huber=np.full(len(data), 2.0) if misfit else None,
        )  # fmt: skip


def check(reference, result, tolerance=1e-6):
    summary = result.summary
    reference.check(result.rates.values, summary["objective"], summary["gap"], tolerance)


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"nuisance": "station", "misfit": "huber"},
        {"nuisance": "ramp", "covariance": COVARIANCE},
        {"nuisance": "ramp", "misfit": "huber"},
    ],
)
def test_every_kind_of_noise_reaches_the_optimum(lab, keys, gaps):
    survey = Survey(lab, gaps=gaps)
    result = lab.invert(survey.config(**keys), alpha=100, tolerance=1e-6)
    check(survey.reference(100, **keys), result)
    assert np.array_equal(result.dates, START + DAYS)
    ends = np.cumsum([0 * BLOCK, *result.rates.values * 365 / 365.25], axis=0)
    assert np.allclose(result.model, np.tensordot(hats(DAYS, EVEN), ends, 1), atol=1e-12)


@pytest.mark.parametrize("ends", [EVEN, UNEVEN])
@pytest.mark.parametrize(
    ("bounds", "direction"),
    [((-np.inf, 0), 0), ((-0.5, 0.02), 0), ((-np.inf, np.inf), -1), ((-0.5, 1), -1)],
)
def test_bounds_and_a_direction_hold_for_the_accumulated_change(lab, ends, bounds, direction):
    survey, stated = Survey(lab), {"bounds": {"lower": bounds[0], "upper": bounds[1]}}
    config = survey.config(ends, "falling" if direction else "any", sections=stated)
    result = lab.invert(config, alpha=100, tolerance=1e-6)
    check(survey.reference(100, ends, bounds=bounds, direction=direction), result)
    assert bounds[0] <= result.model.min() <= result.model.max() <= bounds[1]
    assert not direction or result.rates.values.max() <= 0


def test_a_prior_and_a_constraint_between_two_ends_reach_the_optimum(lab):
    survey, centres = Survey(lab), np.meshgrid(*[EDGES[1:] - CELL / 2] * 2)
    prior = lab.table("prior.csv", x=centres[0], y=centres[1], model=-0.5 * BLOCK)
    constraint = {"of": "mean", "date": str(START + 500), "min": -0.1}
    stated = {"prior": prior, "constraints": [constraint], "bounds": {"upper": 0}}
    result = lab.invert(survey.config(sections=stated), alpha=100, tolerance=1e-6)
    row = np.kron(hats([500], EVEN) @ np.tri(4, 3, -1) * 365 / 365.25, np.full(25, 1 / 25))
    steady, more = -0.5 * BLOCK * 365.25 / 1095, (row, [-0.1], [np.inf])
    check(survey.reference(100, bounds=(-np.inf, 0), prior=steady, more=more), result)
    assert result.summary["constraints"][0]["active"]


def test_a_creeping_rock_reaches_the_optimum_and_reports_its_lagging_volume(lab):
    daily = hats(np.arange(0, 1095.01, 0.05), EVEN)
    lagging, step = np.zeros_like(daily), 0.05 / 365.25
    for n in range(1, len(daily)):  # the trapezoidal rule for 1 year · dq/dt = p − q
        drive = (daily[n] + daily[n - 1]) / 2
        lagging[n] = (lagging[n - 1] * (1 - step / 2) + step * drive) / (1 + step / 2)
    history = (0.3 * daily + 0.7 * lagging)[20 * DAYS]
    rock = {"compressibility_per_mpa": 1e-3, "creep": {"years": 1, "share": 0.7}}
    survey = Survey(lab)
    survey.kernel *= 1e-3
    survey.heights *= 1e-3
    config = survey.config(reservoir=square(5, rock=rock, thickness=1), sigma=SIGMA * 1e-3)
    result = lab.invert(config, alpha=100, tolerance=1e-6)
    survey.kernel *= 1e3
    survey.heights *= 1e3
    optimum = survey.reference(100, history=history).optimum()
    assert result.summary["objective"] == pytest.approx(optimum, rel=1e-4)
    totals = np.cumsum([0, *result.rates.values.sum(axis=(1, 2))]) * 365 / 365.25
    assert np.allclose(result.volumes, history @ totals * 1e-3 * CELL**2, rtol=1e-6)


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("path", ["dense", "matrix-free"])
def test_the_operator_has_its_adjoint(lab, gaps, path):
    survey = Survey(lab, gaps=gaps)
    reference = {"x": float(survey.places[0, 0]), "y": float(survey.places[0, 1])}
    config = survey.config(UNEVEN, nuisance="ramp", covariance=COVARIANCE, reference=reference)
    inverse = lab.assemble(config, f"inversion.operator={path}", "reservoir.edge=counted")
    for operator in (inverse.problem.operator, inverse.condensed.problem.operator):
        assert_adjoint(operator.forward, operator.adjoint, operator.shape)


def test_a_complete_series_is_solved_on_as_many_maps_as_it_has_intervals(lab):
    inverse = lab.assemble(Survey(lab).config())
    assert inverse.condensed.problem.operator.rows == 3 * STATIONS
    assert len(coarsened(inverse.inputs).sets[0].sigma) == 3 * STATIONS


@pytest.mark.parametrize("intervals", [1, 4])
def test_a_profile_recovers_a_steady_rise(lab, intervals):
    x, edges = np.linspace(0, 2000, 60), np.linspace(0, 2000, 41)
    truth = np.outer(DAYS / DAYS[-1], np.repeat([0, 1, 0.4, 0], 10))
    values = truth @ line_matrix(x, edges).T + np.random.default_rng(1).normal(
        0, 1, (len(DAYS), 60)
    )
    columns = {str(START + day): row - values[0] for day, row in zip(DAYS, values, strict=True)}
    config = lab.config(
        reservoir={"depth": 100, "x": axis(40)},
        observations={"file": lab.table("a.csv", x=x, **columns), "series": True},
        time={"model": "rates", "intervals": intervals},
        bounds={"lower": 0, "upper": 1},
    )
    assert np.linalg.norm(lab.invert(config).model - truth) < 0.06 * np.linalg.norm(truth)
