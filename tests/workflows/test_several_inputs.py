"""Reading a config that lists `reservoirs`."""

import numpy as np
import pytest
from lab import axis, square, uplift_matrix

from boundtv_cli.config.dump import dump_config
from boundtv_cli.config.hints import keys_of
from boundtv_cli.config.loader import load_config
from boundtv_cli.config.schema import ReservoirConfig
from boundtv_cli.core import findings
from boundtv_cli.core.errors import InputError
from boundtv_cli.workflows.inputs.assemble import memory_needed
from boundtv_cli.workflows.invert import read_job
from boundtv_cli.workflows.provenance import Provenance

ROCK = {"thickness": 20, "rock": {"young_mpa": 5000}}
GAS = square(8, name="gas", depth=600, bounds={"upper": 0}, **ROCK)
AQUIFER = square(10, name="aquifer", depth=100, x=axis(10, 3000, 1000), bounds={"upper": 0})
WELLS = "observations.1={file: wells.csv, kind: pressure, sigma: 0.1, reservoir: AQUIFER}"
WET = ("reservoirs.1.thickness=20", "reservoirs.1.rock.young_mpa=500")


@pytest.fixture
def survey(lab):
    """A function that writes the uplift of a deep and a shallow block of these volumes per area."""

    def write(deep=-0.05, shallow=-0.01):
        generator = np.random.default_rng(0)
        x, y = generator.uniform(-500, 3500, 400), generator.uniform(-500, 2500, 400)
        blocks = (deep, [400, 1200], [600, 1400], 600), (shallow, [2200, 2800], [400, 1000], 100)
        value = sum(v * uplift_matrix(x, y, *map(np.array, at))[:, 0] for v, *at in blocks)
        lab.table("survey.csv", x=x, y=y, value=value + generator.normal(0, 2e-4, 400), sigma=2e-4)

    return write


@pytest.fixture
def path(lab, survey):
    survey()
    lab.table("wells.csv", x=[2500, 2700], y=700, value=[-1, -0.9])
    return lab.config(reservoirs=[GAS, AQUIFER], observations=[{"file": "survey.csv"}])


def read(path, *overrides):
    with findings.recording() as log:
        return read_job(load_config(path, overrides)), log


def test_each_entry_is_read_with_its_own_keys(path):
    job, log = read(
        path,
        *(*WET, WELLS, "reservoirs.1.weight=3", "reservoirs.1.crs=EPSG:32633"),
        *("reservoirs.1.regions={x: [2000, 3000]}", "reservoirs.1.bounds.lower=-inf"),
        *("reservoirs.1.constraints={of: mean, min: -2}", "inversion.start=-1"),
        *("uncertainty.depth=60", "resolution.sizes=[500]"),
    )
    gas, aquifer = job.inputs.apart()
    for key, values in {
        "name": ("gas", "aquifer"),
        "weight": (None, 3),
        "crs": ("EPSG:32633", "EPSG:32633"),
        "start": (-1, 0),
    }.items():
        assert (getattr(gas.reservoir, key), getattr(aquifer.reservoir, key)) == values
    assert gas.constraints is None and aquifer.constraints.rows.matrix.shape == (1, 100)
    assert [data.reservoir for data in job.inputs.sets] == [0, 1]
    assert [len(one.regions) for one in job.appraisals] == [0, 1]
    assert [one.uncertainty.depth for one in job.appraisals] == [60, 10]
    assert [one.resolution.sizes for one in job.appraisals] == [(500,), ()]
    config = load_config(path)
    assert memory_needed(job.inputs, config) > memory_needed(gas, config)
    assert read(path, "reservoirs.1.edge=counted")[0].inputs.others[0].reservoir.counted_edge
    assert {finding.code for finding in log.findings} <= {"distorted-projection"}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["reservoirs=[]"], "has 0 entries, but takes 1 to 8"),
        (["reservoir.depth=300"], "reservoir is given as well as reservoirs"),
        (["inversion.method=paper"], "takes one plain reservoir"),
        (["bounds.upper=0"], "bounds cannot stand beside reservoirs"),
        (["reservoirs.1.name=null"], r"reservoirs\.1\.name is missing"),
        (["reservoirs.1.name=GAS"], r"reservoirs\.1\.name repeats gas"),
        (["reservoirs.1.geometry=strip"], r"reservoirs\.1\.geometry is strip"),
        (["reservoirs.0.crs=EPSG:32633", "reservoirs.1.crs=EPSG:32632"], "one projection"),
        ([*WET, "reservoirs.1.rock.calibrate=true"], "for the first reservoir only"),
        (["reservoirs.1.bounds.lower=1"], r"1\.bounds\.lower is 1, above reservoirs\.1\.bounds"),
        (["reservoirs.1.regions={x: [0, 9]}"], r"run\.yaml: reservoirs\.1\.regions\.0 holds"),
        (["reservoirs.1.prior=reservoir.csv"], r"^Reservoir aquifer: .*reservoir\.csv"),
        (["earth.basement=300"], "^Reservoir gas: .*reaches a depth of 610"),
        (["observations.0.reservoir=peat"], r"not among reservoirs \(gas, aquifer\)"),
        (["observations.0.reservoir=gas"], "is for gauges"),
        ([WELLS], r"observations\.1 is of kind: pressure.*Give reservoirs\.1\.rock"),
        ([WELLS, "observations.1.reservoir=null"], "^Reservoir gas: .*is in no cell"),
    ],
)
def test_a_refusal_names_the_entry(path, overrides, message):
    with pytest.raises(InputError, match=message):
        read(path, *overrides)


def test_every_key_of_a_reservoir_is_renamed():
    for key in keys_of(ReservoirConfig):
        assert findings.with_keys_of(2, f"Set reservoir.{key}.") == f"Set reservoirs.2.{key}."


def test_the_dump_and_the_fingerprint_hold_every_entry(lab, path):
    prior = lab.table("prior.csv", x=0, y=0, model=0)
    config = load_config(path, [f"reservoirs.1.prior={prior}"])
    for defaults in (True, False):
        (lab.folder / "again.yaml").write_text(dump_config(config, defaults=defaults))
        assert load_config(lab.folder / "again.yaml") == config
    before = Provenance.of(config)
    lab.table(prior, x=0, y=0, model=1)
    assert "reservoirs.1.prior" in Provenance.of(config).changes(before)[0]


@pytest.mark.parametrize(
    ("volumes", "overrides", "codes"),
    [
        ((-0.05, -0.01), [], []),
        ((-0.005, -0.05), [], []),
        ((-0.05, 0.05), ["reservoirs.1.bounds={lower: 0}"], []),
        ((0.05, 0.01), [], ["opposite-sign"]),
        ((-0.05, -0.01), ["observations.0.sigma=1"], ["implausible-sigma"]),
    ],
)
def test_only_what_no_reservoir_explains_is_a_slip(path, survey, volumes, overrides, codes):
    survey(*volumes)
    assert [finding.code for finding in read(path, *overrides)[1].findings] == codes


def test_a_list_of_one_gives_the_numbers_of_a_plain_reservoir(lab, path):
    listed = lab.invert(path, "reservoirs.1=null", "reservoirs.0.name=null", alpha=1)
    plain = square(8, depth=600, **ROCK)
    alone = lab.config(reservoir=plain, bounds={"upper": 0}, observations="survey.csv")
    np.testing.assert_array_equal(listed.model, lab.invert(alone, alpha=1).model)
