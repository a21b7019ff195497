"""Directions, places, references, dates, averaging and covariances."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from boundtv_cli.core.errors import InputError

DESCENDING = [0.55713, -0.10225, 0.82413]
TWO = "x,y,value\n100,100,1\n1500,900,2\n"


def los(header, cells):
    return f"x,y,value,{header}\n100,100,1,{cells}\n"


@pytest.mark.parametrize(
    ("text", "look"),
    [
        (TWO, {"incidence": 34.5, "heading": -169.6}),
        (TWO, {"incidence": 34.5, "heading": 190.4}),
        (TWO, {"incidence": 34.5, "heading": 10.4, "side": "left"}),
        (TWO, {"incidence": 34.5, "azimuth": -100.4}),
        (los("inc,heading", "34.5,190.4"), None),
        (los("inc", "34.5"), {"heading": 190.4}),
        (los("inc,heading", "34.5,-10"), {"azimuth": -100.4}),
        (los("heading", "190.4"), {"incidence": 34.5}),
        (los("inc,heading", "34.5,10.4"), {"side": "left"}),
        (los("incidence (rad),azimuth (rad)", "0.60214,-1.75231"), None),
        (los("lE,lN,lU", ",".join(map(str, DESCENDING))), None),
    ],
)
def test_every_way_to_give_a_look_direction(site, text, look):
    data = site.read(text, site.map(), look=look)
    assert data.kind == "los"
    assert_allclose(data.direction[0, 0], DESCENDING, atol=3e-5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (los("incidence,heading", "0.6,-2.96"), "radians"),
        (los("incidence,heading", "95,10"), "line 2: incidence is 95"),
        (los("lx,ly,lz", "0.5,0.5,0.5"), "line 2: .* unit vector"),
        (los("lx,ly,lz", "0.6,0,-0.8"), "line 2: .* points down"),
        (TWO, "need a look direction"),
    ],
)
def test_doubtful_look_directions(site, text, message):
    with pytest.raises(InputError, match=message):
        site.read(text, site.map(), kind="los")


def test_gnss_with_two_components_or_a_gap(site):
    data = site.read("x,y,de,dn,se,sn\n0,0,1,2,3,4\n", site.map())
    assert (data.components, data.sigma.tolist()) == (("east", "north"), [[3, 4]])
    data = site.read("x,y,east,north,up,sigma\n0,0,1,2,,1\n900,9,1,2,3,1\n", site.map())
    assert_allclose(data.value, [[1, 2, np.nan], [1, 2, 3]])
    assert_allclose(data.direction[1], np.eye(3))
    with pytest.raises(InputError, match="no sigma_north"):
        site.read("x,y,de,dn,se\n0,0,1,2,3\n", site.map())


def test_short_names_are_not_mistaken(site):
    text = "x,y,e,n,u\n0,0,1,2,3\n"
    assert site.read(text, site.map()).value.tolist() == [[1, 2, 3]]
    data = site.read(text, site.map(), kind="uplift")
    assert (data.value.tolist(), data.sigma) == ([[3]], None)
    data = site.read("x,y,los_e,los_n,los_u,los\n0,0,0.6,0,0.8,5\n", site.map())
    assert (data.kind, data.value.tolist()) == ("los", [[5]])


def test_east_and_north_are_coordinates_when_nothing_else_is(site):
    data = site.read("east north ux uy uz\n100 200 1 2 3\n", site.map(), kind="gnss")
    assert (data.x[0], data.y[0], data.value.tolist()) == (100, 200, [[1, 2, 3]])
    for header in ("east north a b c", "east north up b c"):
        with pytest.raises(InputError, match="no column was found for east"):
            site.read(f"{header}\n100 200 1 2 3\n", site.map(), kind="gnss")


def test_tilt_axes(site):
    data = site.read("x,y,east,north\n0,0,1,2\n", site.map(), kind="tilt", unit="urad", azimuth=90)
    assert_allclose(data.direction[0], [[0, -1, 0], [1, 0, 0]], atol=1e-15)
    assert_allclose(data.value, [[1e-6, 2e-6]])
    data = site.read("x,y,tilt,azimuth\n0,0,1,180\n", site.map())
    assert_allclose(data.direction[0], [[0, -1, 0]], atol=1e-15)
    assert_allclose(site.read("x,tilt\n0,1\n").direction[0], [[1, 0, 0]])
    with pytest.raises(InputError, match="azimuth"):
        site.read("x,y,tilt\n0,0,1\n", site.map())


def test_longitude_and_latitude_are_projected_and_north_is_turned(site):
    text = "lon,lat,east,north\n15,0,1,2\n17,60,1,2\n"
    data = site.read(text, site.map(4e5, 0, 7e6, crs="EPSG:32633"))
    assert_allclose([data.x[0], data.y[0]], [500_000, 0], atol=1e-6)
    convergence = np.arctan(np.tan(np.radians(2)) * np.sin(np.radians(60)))
    assert_allclose(data.direction[:, 1, 0], [0, -np.sin(convergence)], atol=1e-6)
    assert data.value.tolist() == [[1, 2], [1, 2]]
    with pytest.raises(InputError, match=r"Set reservoir.crs .* EPSG:32633"):
        site.read(text, site.map())
    with pytest.raises(InputError, match="swapped"):
        site.read("lon,lat,value\n32,130,1\n", site.map(crs="EPSG:32652"))
    with pytest.raises(InputError, match="not a known projection"):
        site.read(text, site.map(crs="UTM"))


@pytest.mark.parametrize(
    ("rows", "hint"),
    [("14.1,40.8,1\n14.2,40.9,1", "degrees"), ("4518000,426000,1\n4518100,426100,1", "swapped")],
)
def test_data_far_from_the_reservoir(site, rows, hint):
    with pytest.raises(InputError, match=f"data span x .* reservoir spans x 425,000 .*{hint}"):
        site.read(f"x,y,value\n{rows}\n", site.map(425_000, 4_517_000))


def test_doubtful_extents_warn_and_wide_surveys_do_not(site):
    assert "degrees or km" in site.read("x,value\n0,1\n1,1\n2,1\n").warnings[0]
    assert site.read("x,value\n-5000,1\n1000,1\n9000,1\n").warnings == ()


def test_crop_mask_and_elevation(site):
    text = "x,value\n" + "".join(f"{x},1\n" for x in (0, 500, 1000, 1500, 2000))
    grid = site.write("x,coherence\n0,0.9\n500,0.2\n1000,0.8\n1500,0.9\n", "grid.csv")
    data = site.read(text, crop={"x": [0, 1200]}, mask={"file": grid, "min": 0.8}, elevation=grid)
    assert data.dropped == {"outside crop": 2, "masked by grid.csv": 1}
    assert (data.row.tolist(), data.z.tolist(), data.files[1]) == ([0, 2], [0.9, 0.8], grid)
    with pytest.raises(InputError, match=r"no points are left.*masked by grid.csv: 5"):
        site.read(text, mask={"file": grid, "min": 1})
    with pytest.raises(InputError, match=r"inside observations.0.crop.*span x 0 to 2,000"):
        site.read(text, crop={"x": [3000, 4000]})
    with pytest.raises(InputError, match=r"line 2: .* not above the layer.*positive up"):
        site.read("x,z,value\n0,-600,1\n")


def test_a_reference_station(site):
    text = "name,x,z,value,sigma\nA,0,5,0,0\nB,900,7,1,0.1\n"
    data = site.read(text, reference="a")
    assert (data.reference, data.dropped, data.warnings) == (
        (0, 0, 5),
        {"reference station": 1},
        (),
    )
    assert site.read(text, reference="A", crop={"x": [1, 999]}).reference == (0, 0, 5)
    assert site.read(text, reference={"x": 800}, sigma=1).reference == (800, 0, 7)
    assert "not 0" in site.read(text, reference="B", sigma_floor=0.1).warnings[0]
    with pytest.raises(InputError, match="no station 'C'"):
        site.read(text, reference="C")


def test_blocks_are_inverse_variance_means_by_date(site):
    rows = ["900,7,1,2020-01-01", "10,1,1,2020-01-01", "60,6,2,2020-01-01", "10,3,1,2021-01-01"]
    data = site.read("\n".join(["x,value,sigma,date", *rows]), average=100)
    assert_allclose(data.value[:, 0], [7, 2, 3])
    assert_allclose(data.sigma[:, 0], [1, 1.25**-0.5, 1])
    assert_allclose(data.x, [900, 20, 10])
    assert (data.count.tolist(), data.row.tolist()) == ([1, 2, 1], [0, 1, 3])


def series(*dates):
    rows = [f"{x},{date},{n + 1}{x // 900}" for n, date in enumerate(dates) for x in (0, 900)]
    return "\n".join(["x,date,value", *rows])


def test_dates_in_a_column(site):
    text = series("01/02/2024", "03/04/2024")
    with pytest.raises(InputError, match="line 2: the date 01/02/2024 is ambiguous"):
        site.read(text)
    assert str(site.read(text, date_order="mdy").date[0]) == "2024-01-02"
    assert str(site.read(series("01/02/2024", "13/04/2024")).date[0]) == "2024-02-01"
    assert site.read(text, columns={"date": "none"}).date is None
    with pytest.raises(InputError, match=r"line 4: .* another order"):
        site.read(series("13/02/2024", "02/13/2024"))


def test_differences_between_dates(site):
    text = series("2020-01-01", "2021-01-01", "2022-01-01")
    data = site.read(text, dates=["2020-01-01", "2022-01-01"])
    assert (data.value[:, 0].tolist(), data.date) == ([20, 20], None)
    data = site.read(text, reference_date="2020-01-01")
    assert data.value[:, 0].tolist() == [10, 10, 20, 20]
    assert str(data.reference_date) == "2020-01-01"
    wide = site.read("x,2020-01-01,2021-01-01,2022-01-01\n0,10,20,30\n900,11,21,31", series=True)
    assert (wide.value.tolist(), wide.date.tolist()) == (data.value.tolist(), data.date.tolist())
    with pytest.raises(InputError, match="does not reach 2030"):
        site.read("x,2020-01-01,2021-01-01\n0,1,2\n900,1,2", reference_date="2030-01-01")


def test_a_covariance_is_cut_to_the_points_kept(site):
    text, matrix = "x,value\n0,1\n500,\n900,2\n", np.array([[4, 1, 2], [1, 5, 1], [2, 1, 6]])
    np.save(site.folder / "c.npy", matrix)
    np.savetxt(site.folder / "c.csv", matrix, delimiter=",")
    for file in ("c.npy", "c.csv", site.hdf5("c.h5", c=matrix)):
        data = site.read(text, unit="mm", covariance={"file": file})
        assert_allclose(data.covariance, [[4e-6, 2e-6], [2e-6, 6e-6]])
    faults = {"3 rows": np.eye(2), "symmetric": np.triu(matrix), "nugget": np.ones((3, 3))}
    for message, wrong in faults.items():
        with pytest.raises(InputError, match=message):
            site.read(text, covariance={"file": site.hdf5("c.h5", c=wrong)})


def test_a_depth_grid_gives_the_checks_its_own_depth(site):
    rows = [f"{x},{y},{3000 + x / 10}" for x in (0, 1000, 2000) for y in (0, 1000, 2000)]
    depth = str(site.write("\n".join(["x,y,depth", *rows]), "depth.csv"))
    text = "x,y,value\n4000,0,0.01\n4500,900,0.01\n5000,2000,0.01\n"
    assert site.read(text, site.map(depth=depth)).warnings == ()
    assert "far from the reservoir" in site.read(text, site.map(depth=500)).warnings[0]
    with pytest.raises(InputError, match=r"line 2: .* top is at z = -3025"):
        site.read("x,y,z,value\n0,0,-3050,0.01\n", site.map(depth=depth))
