import datetime
import subprocess
import sys

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from boundtv_cli.config.dump import dump_config, to_mapping
from boundtv_cli.config.hints import items_in, keys_of, section_in
from boundtv_cli.config.loader import config_from_mapping, load_config
from boundtv_cli.config.schema import Config, GridFile, PointMask, Reference
from boundtv_cli.config.starter import starter_config
from boundtv_cli.core.errors import InputError

BASE = """\
reservoir:
  depth: 100
  x: {start: 0, stop: 2000, cells: 200}
observations:
  file: a.csv
"""
MAP = ["reservoir.geometry=map", "reservoir.y={start: 0, stop: 1, cells: 1}"]
quick = settings(max_examples=200, derandomize=True, deadline=None, database=None)


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("config") / "run.yaml"

    def load(text=BASE, *overrides):
        path.write_bytes(text.encode() if isinstance(text, str) else text)
        return load_config(path, overrides)

    load.folder = path.parent
    return load


def test_a_long_config_is_read_and_written_alike_with_and_without_libyaml(tmp_path, monkeypatch):
    rows = [f"  - {{of: point, name: '{n}', x: {n}.5, max: 1e-0{n % 9}}}" for n in range(200)]
    head = "reservoir: {depth: 100, x: {start: 0, stop: 2000, cells: 9}}\nconstraints:\n"
    path = tmp_path / "long.yaml"
    path.write_text(head + "\n".join([*rows, "  - {of: mean, name: 'Größe: no', max: 1}"]), "utf-8")
    config = load_config(path)
    text = dump_config(config)
    monkeypatch.setattr(yaml, "__with_libyaml__", False)
    monkeypatch.delattr(yaml, "CSafeDumper", raising=False)
    assert (load_config(path), dump_config(config)) == (config, text)
    assert yaml.safe_load(text) == to_mapping(config)


def test_paths_are_relative_to_the_config_and_sets_are_named(load):
    config = load(BASE, "observations.1=other/a.csv", "observations.2={file: b.csv, name: a}")
    assert [spec.name for spec in config.observations] == ["a_2", "a_3", "a"]
    assert config.observations[1].file == load.folder / "other" / "a.csv"
    assert config.output.directory == load.folder / "out"


def test_scalars_take_the_type_of_their_key(load):
    config = load(
        BASE + "  name: 2020\n  series: no\n  dataset: no\n  reference_date: 20200131\n"
        "inversion: {tolerance: 1e-4, max_iterations: 010, lambda: 2}\n"
        "cluster: {kind: SLURM, walltime: 1:30}\nbounds: {lower: -.inf, upper: inf}\n"
    )
    spec, inversion = config.observations[0], config.inversion
    assert (spec.name, spec.series, spec.dataset) == ("2020", False, "no")
    assert spec.reference_date == datetime.date(2020, 1, 31)
    assert (inversion.tolerance, inversion.max_iterations, inversion.lambda_) == (1e-4, 10, 2)
    assert (config.cluster.kind, config.cluster.walltime) == ("slurm", "1:30")
    assert (config.bounds.lower, config.bounds.upper) == (None, None)


def test_shorthands_and_columns(load):
    config = load(
        BASE + "  mask: m.h5\n  reference: 101\n  columns: {x: 1, value: '2'}\ntruth: t.csv\n",
        "reservoir.depth=top.tif",
    )
    spec = config.observations[0]
    assert spec.mask == (PointMask(file=load.folder / "m.h5"),)
    assert spec.reference == Reference(station="101")
    assert spec.columns == {"x": 1, "value": "2"}
    assert config.reservoir.depth == GridFile(file=load.folder / "top.tif")


CLEAN = BASE + "  name: Café\nbounds:\n  lower: -1.5\n"


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("  ", "\t"),
        CLEAN.replace(": ", ":\t"),
        CLEAN.replace(" ", "\xa0"),
        CLEAN.replace("-1.5", "−1,5"),
        CLEAN.replace("Café", "“Café”"),
        CLEAN.replace("depth", "Depth").replace("bounds", "BOUNDS"),
        f"---\n{CLEAN}...\n",
    ],
    ids=range(12),
)
def test_a_config_as_people_save_it(load, saved):
    assert load(saved) == load(CLEAN)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("  file: b.csv", "line 6: file is given twice, here and on line 5"),
        ("inversion:\n  lamda: 2", "line 7: unknown key inversion.lamda. Did you mean lambda"),
        ("alpha: 2", "Did you mean inversion.alpha"),
        ("inversion: {method: tikonov}", "Did you mean tikhonov"),
        ("inversion: {alpha: 0,5}", "write decimals with a point"),
        ("inversion: {alpha:3}", "space after the colon"),
        ("inversion: {alpha: .nan}", "finite"),
        ("inversion: {alpha: .inf}", "finite"),
        ("inversion: {alpha: 1:30}", "must be a number or auto"),
        ("inversion: {alpha: yes}", "must be a number or auto"),
        ("inversion: {alpha: -1}", "line 6: inversion.alpha is -1, but must be above 0"),
        ("inversion: {max_iterations: 2.5}", "whole number"),
        ("  sigma: 1,500", "could be 1.500 or 1500"),
        ("  elevation: 100 m", "Write no unit"),
        ("  reference_date: 01/02/2024", "2024-01-02 or 2024-02-01"),
        ("  columns: {x: 0}", "count from 1"),
        ("  columns: {valeu: 2}", "Did you mean value"),
        ("\tsigma: 1", "line 6: indented with a tab"),
        ("bounds: {lower: 0", "not valid YAML"),
        ("---\na: 1", "second YAML document"),
        ("truth: !custom a.csv", "tags"),
        ("a: &a [*a]", "no complete anchor"),
        ("a: " + "[" * 50 + "]" * 50, "nested more than"),
        ("#" * 2**20, "above the limit"),
    ],
    ids=lambda text: text[:30],
)
def test_mistakes_are_named(load, extra, message):
    with pytest.raises(InputError, match=message) as error:
        load(BASE + extra + "\n")
    assert "run.yaml" in str(error.value)


def test_an_unknown_code_page_matters_only_outside_comments(load):
    assert load(f"{BASE}# осадка".encode("cp1251")) == load()
    with pytest.raises(InputError, match=r"line 6: .* UTF-8"):
        load(f"{BASE}  name: осадка".encode("cp1251"))


def test_aliases_merge_but_cannot_multiply_without_limit(load):
    text = BASE.replace(
        "  file: a.csv", "  - &a {file: a.csv, unit: mm}\n  - {<<: *a, file: b.csv}"
    )
    assert [(s.name, s.unit) for s in load(text).observations] == [("a", "mm"), ("b", "mm")]
    levels = [f"k{n + 1}: &k{n + 1} [{', '.join([f'*k{n}'] * 50)}]" for n in range(5)]
    with pytest.raises(InputError, match="once aliases are expanded"):
        load("\n".join(["k0: &k0 1", *levels]))


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["reservoir.depth=-100"], "depth is positive down"),
        (["reservoir.depth=null"], "reservoir.depth is missing"),
        (["reservoir.thickness=200"], "reaches the surface"),
        (["reservoir.x.stop=0"], "above start"),
        (MAP[:1], "reservoir.y is missing"),
        (MAP[1:], "map only"),
        (["reservoir.outline=o.csv"], "map only"),
        (["reservoir.geometry=radial", "reservoir.x.start=-1"], "radius"),
        (["reservoir.rock.young_mpa=1"], "not for geometry: line"),
        ([*MAP, "reservoir.rock.young_mpa=1"], "needs a reservoir.thickness"),
        ([*MAP, "reservoir.thickness=1", "reservoir.rock.biot=1"], "exactly one of young"),
        ([*MAP, "reservoir.faults={x: 3}"], "x on a profile"),
        (["bounds={lower: 0, upper: -10}"], "above bounds.upper"),
        (["bounds.lower=inf"], "no value possible"),
        (["observations=[{file: a, name: s}, {file: b, name: s}]"], "repeats s"),
        (["observations.unit=furlong"], "Use m, cm"),
        (["observations.look={incidence: 0.6, heading: -2.9}"], "radians"),
        (["observations.look={east: 1, north: 1, up: 1}"], "unit vector"),
        (["observations.look={east: 0.6, north: 0, up: -0.8}"], "points down"),
        (["observations.look={heading: 30, azimuth: 60}"], "heading and azimuth"),
        (["observations.covariance.sigma=1"], "sigma and range"),
        (["observations.crop.x=[5, 1]"], r"\[low, high\]"),
        (["constraints={of: volume, max: 1}"], "map or radial"),
        (["constraints={of: point, x: 1}"], "min, max or both"),
        (["constraints={of: point, x: 1, min: 2, max: 1}"], "above max"),
        (["constraints={of: mean, x: 1, min: 2}"], r"\[low, high\]"),
        (["constraints={of: matrix, min: 2}"], "file is missing"),
        (["simulate.surveys=[{kind: los}, {kind: gnss}]"], "repeats"),
        (["inversion.alpha"], "KEY=VALUE"),
        (["inversion.alfa=1"], "--set inversion.alfa=1: .* Did you mean alpha"),
        (["observations.5.file=b.csv"], "list of 1"),
    ],
)
def test_keys_that_do_not_fit_together(load, overrides, message):
    with pytest.raises(InputError, match=message):
        load(BASE, *overrides)


def test_overrides_create_replace_and_remove(load):
    config = load(
        BASE + "  mask: m.h5\nbounds: {lower: 0}\n",
        "observations.0.file=b.csv",
        "observations.0.mask.min=0.8",
        "observations.0.columns.x=2",
        "uncertainty.samples=5",
        "bounds.lower=null",
        "cluster.queue=null",
    )
    spec = config.observations[0]
    assert (spec.name, spec.columns, config.uncertainty.samples) == ("b", {"x": 2}, 5)
    assert spec.mask == (PointMask(file=load.folder / "m.h5", min=0.8),)
    assert (config.bounds.lower, config.cluster) == (None, None)


def test_an_overriding_path_falls_back_on_the_working_directory(load, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for path in (tmp_path / "here.csv", tmp_path / "both.csv", load.folder / "both.csv"):
        path.touch()
    for name, folder in (("here", tmp_path), ("both", load.folder), ("none", load.folder)):
        assert load(BASE, f"observations.file={name}.csv").observations[0].file.parent == folder


@pytest.mark.parametrize("defaults", [True, False])
@pytest.mark.parametrize("geometry", ["line", "strip", "radial", "map"])
def test_a_dump_loads_back_equal(load, geometry, defaults):
    config = load(
        starter_config(geometry),
        "observations.1={file: ../é.h5, name: '1e3', dates: [2020-01-01, 2021-01-01]}",
        "observations.1.columns={x: '08', value: 2}",
        "inversion.start={file: start}",
        "uncertainty={}",
    )
    text = dump_config(config, relative_to=load.folder, defaults=defaults)
    assert load(text) == config == config_from_mapping(to_mapping(config), load.folder)
    assert ("poisson" in text) == defaults
    assert str(load.folder) not in text


def test_loading_imports_no_numerical_library():
    code = "import sys, boundtv_cli.config.loader; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def dotted_keys(section=Config, prefix=""):
    for name, key in keys_of(section).items():
        yield prefix + name
        if inner := section_in((*items_in(key.hint), key.hint)[0]):
            yield from dotted_keys(inner, f"{prefix}{name}.")


def test_the_reference_page_covers_every_key(request):
    page = (request.config.rootpath / "docs" / "config.md").read_text(encoding="utf-8")
    names = {key.rpartition(".")[2] for key in dotted_keys()}
    assert [name for name in names if f"`{name}`" not in page] == []
    rows = [key.metadata["help"] for section in sections() for key in keys_of(section).values()]
    assert [text for text in rows if text not in page] == []


def sections(section=Config):
    yield section
    for key in keys_of(section).values():
        if inner := section_in((*items_in(key.hint), key.hint)[0]):
            yield from sections(inner)


@quick
@given(st.floats(1e-30, 1e30), st.sampled_from(["{!r}", "{:.17e}", "{:.17E}", "'{!r}'", "+{!r}"]))
def test_any_spelling_of_a_number_is_read_exactly(load, number, spelling):
    assert load(BASE + f"inversion:\n  alpha: {spelling.format(number)}").inversion.alpha == number


PIECES = [*"[]{},:&*!|>'\"#-~\n\t \0é−", "1", "0.5", "null", "a.csv", "x", "file", "2020-01-01"]
scraps = st.lists(st.sampled_from(PIECES), max_size=6).map("".join)


@quick
@given(st.sampled_from(list(dotted_keys())), scraps, st.integers(0, len(BASE)), st.booleans())
def test_any_damage_gives_a_sound_config_or_an_input_error(load, key, scrap, at, in_file):
    arguments = [BASE[:at] + scrap + BASE[at:]] if in_file else [BASE, f"{key}={scrap}"]
    try:
        config = load(*arguments)
    except InputError as error:
        assert "run.yaml" in str(error) or "--set" in str(error)
    else:
        assert load(dump_config(config)) == config
