"""The layered earth's spectra and kernels, against methods that share no code with them."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.special import j0, j1

from boundtv_cli.physics.greens.earth import WAVE_STEP, WAVENUMBERS, HalfSpace
from boundtv_cli.physics.greens.layered import LayeredEarth
from boundtv_cli.physics.operators.matrix import forward_matrix
from boundtv_cli.physics.source_grid import SourceGrid, Stations

CAP = LayeredEarth(tops=(0, 100, 260, 400), young=(1, 30, 4, 9), poisson=(0.35, 0.2, 0.45, 0.25))
uniform = np.random.default_rng(0).uniform


def stack(count, contrast, seed=0, basement=None):
    """Layers from a centimetre to 100 m thick, alternately soft and stiff."""
    generator = np.random.default_rng(seed)
    tops = np.cumsum(10 ** generator.uniform(-2, 2, count))
    return LayeredEarth(
        tops=tuple(tops * 900 / tops[-1]),
        young=tuple(np.where(np.arange(count) % 2, contrast, 1.0)),
        poisson=tuple(generator.uniform(0, 0.499, count)),
        basement=basement,
    )


def sources(earth, geometry="map", depth=300.0, thickness=0.0, cells=4, width=800.0):
    edges = np.linspace(0, width, cells + 1)
    return SourceGrid(
        geometry=geometry,
        x_edges=edges,
        y_edges=edges if geometry == "map" else None,
        depth=np.asarray(depth),
        thickness=np.asarray(thickness),
        gain=np.asarray(1.0),
        earth=earth,
    )


def stations(z=(0, 0), tilt=False, count=25):
    direction = uniform(-1, 1, (count, 3)) * [1, 1, not tilt]
    return Stations(*uniform(-400, 1500, (2, count)), uniform(*z, count), direction, tilt)


def assert_near(values, expected, share):
    assert_allclose(values, expected, rtol=0, atol=share * np.abs(expected).max())


def by_propagators(earth, k, z, depth):
    """Uplift and outward motion from the source's jumps, with the equations of equilibrium
    integrated from the surface down to a rigid base. It is stable only for long waves."""

    def moduli(at):
        index = earth.layer_at(at)
        shear = earth.young[index] / (2 + 2 * earth.poisson[index])
        return shear, 2 * shear * earth.poisson[index] / (1 - 2 * earth.poisson[index])

    def down(start):
        ends = [start, *(top for top in earth.tops[1:] if top > start), earth.basement]
        product = np.eye(4)
        for top, bottom in zip(ends, ends[1:], strict=False):  # noqa: RUF007
            mu, lam = moduli(top)
            m = lam + 2 * mu
            system = [
                [0, k, 1 / mu, 0],
                [-lam * k / m, 0, 0, 1 / m],
                [4 * k * k * mu * (lam + mu) / m, 0, 0, lam * k / m],
                [0, 0, -k, 0],
            ]
            product = expm(np.array(system) * (bottom - top)) @ product
        return product[:2]

    jump = [0, 1, -2 * moduli(depth)[0] * k, 0]
    outward, downward = np.linalg.solve(down(-z)[:, :2], -down(depth) @ jump)
    return np.array([-downward, outward]) * np.pi / 0.75


def test_the_spectra_solve_the_equations_of_equilibrium():
    earth, z, depth = (
        replace(CAP, basement=600),
        np.array([40.0, -30, -150]),
        np.array([200.0, 450]),
    )
    band = slice(*np.searchsorted(WAVENUMBERS, (1e-5, 1e-2)), 20)
    expected = [
        [
            np.transpose([by_propagators(earth, k, up, down) for k in WAVENUMBERS[band]])
            for down in depth
        ]
        for up in z
    ]
    assert_near(earth.spectra(z, depth, band), expected, 1e-9)


@pytest.mark.parametrize("tilt", [False, True])
@pytest.mark.parametrize("geometry", ["map", "strip", "radial"])
def test_identical_layers_are_the_half_space(geometry, tilt):
    same = replace(CAP, young=(7,) * 4, poisson=(0.3,) * 4, gain_poisson=0.3)
    dip = np.linspace(250, 420, 16 if geometry == "map" else 4).reshape(
        sources(same, geometry).shape
    )
    cells, survey = sources(same, geometry, dip, 60.0), stations((-130, 50), tilt)
    expected = forward_matrix(replace(cells, earth=HalfSpace()), survey)
    assert_near(forward_matrix(cells, survey), expected, 1e-7)


def test_many_stations_over_rings_are_interpolated_in_radius():
    cells = sources(replace(CAP, young=(1,) * 4, poisson=(0.25,) * 4), "radial")
    survey = stations((0, 30), count=600)
    expected = forward_matrix(replace(cells, earth=HalfSpace()), survey)
    assert_near(forward_matrix(cells, survey, 1e-7), expected, 1e-6)


HARD = {
    "50 thin layers, contrast 100": stack(50, 100),
    "the same over a basement": stack(50, 100, 1, basement=1000),
    "a stiff lid on soft rock": LayeredEarth(tops=(0, 150), young=(100, 1), poisson=(0.25, 0.25)),
    "a film of salt": LayeredEarth(
        tops=(0, 200, 201), young=(1e4, 1, 1e4), poisson=(0.2, 0.499, 0.2)
    ),
    "the greatest contrast": stack(6, 1e5, 2),
}


@pytest.mark.parametrize("name", HARD)
def test_the_gaussians_equal_the_hankel_transform(name):
    earth, radii, radius = HARD[name], np.linspace(0, 1500, 7), 200.0
    spectra = (
        earth.spectra(np.zeros(1), np.array([500.0]))[0, 0] * radius * j1(WAVENUMBERS * radius)
    )
    bessel = np.array([j(np.outer(radii, WAVENUMBERS)) for j in (j0, j1)])
    expected = (bessel * spectra[:, None]) @ WAVENUMBERS * WAVE_STEP
    disc = sources(earth, "radial", 500.0, cells=1, width=radius)
    for direction, motion in zip(([0, 0, 1.0], [1.0, 0, 0]), expected, strict=True):
        survey = Stations(radii, 0 * radii, 0 * radii, np.tile(direction, (7, 1)))
        assert_near(forward_matrix(disc, survey, 1e-7)[:, 0], motion, 1e-5)


def test_a_reservoir_that_straddles_an_interface_is_the_sum_of_its_parts():
    survey = stations((-120, 30))
    whole = forward_matrix(sources(CAP, depth=270.0, thickness=100.0), survey)
    above = forward_matrix(sources(CAP, depth=240.0, thickness=40.0), survey)
    below = forward_matrix(sources(CAP, depth=290.0, thickness=60.0), survey)
    assert_near(whole, 0.4 * above + 0.6 * below, 1e-7)
    assert np.abs(above - below).max() > 0.05 * np.abs(whole).max()


def test_dip_and_relief_equal_level_cells_seen_one_station_at_a_time():
    depths, survey = np.array([230.0, 259, 261, 500]), stations((-200, 50), count=3)
    found = forward_matrix(sources(CAP, "strip", depths), survey)
    for row in range(3):
        one = survey.take(slice(row, row + 1))
        alone = [forward_matrix(sources(CAP, "strip", d), one)[0, n] for n, d in enumerate(depths)]
        assert_near(found[row], alone, 1e-6)


def test_a_wide_sheet_on_a_basement_lifts_the_ground_by_its_own_expansion():
    wide = sources(replace(CAP, basement=600), "strip", cells=1, width=2e5)
    above = Stations(np.array([1e5]), np.zeros(1), np.zeros(1), np.array([[0, 0, 1.0]]))
    assert forward_matrix(wide, above)[0, 0] * 0.75 / np.pi == pytest.approx(1, rel=1e-6)


def test_copies_share_the_tables_and_survive_pickling():
    cells, survey = sources(CAP), stations()
    matrix = forward_matrix(cells, survey)
    assert cells.deeper(20).earth._reflection_transmission is CAP._reflection_transmission
    assert_near(
        forward_matrix(pickle.loads(pickle.dumps(cells.deeper(20))).deeper(-20), survey),
        matrix,
        1e-12,
    )
