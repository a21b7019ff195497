"""Properties and faults in the text of a deck. OPM's parser gives each edit the same result."""

import numpy as np
import pytest
from simulator_files import Run

from boundtv_cli.config.schema import GridFile
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.findings import recording
from boundtv_cli.readers.simulator.faults import holds_faults, read_faults
from boundtv_cli.readers.simulator.grdecl import read_grdecl
from boundtv_cli.readers.simulator.grid import read_grid

LISTED = "E\n 1 2 3 4 /\n"
REGIONS = "FLUXNUM\n 1 1 2 2 /\nOPERNUM\n 1 2 2 1 /\n"


@pytest.fixture
def read(tmp_path):
    """Reads a deck's property on a grid of 2 × 2 × 1 cells, and gives the log too."""

    def read(text, system=1, **keys):
        grid = read_grid(Run(2, 2, 1).item("INIT", "INTEHEAD", 2, system).save(tmp_path))
        (tmp_path / "deck.inc").write_text(text)
        with recording() as log:
            return read_grdecl(GridFile(file=tmp_path / "deck.inc", **keys), grid).ravel(), log

    return read


EDITS = {
    "MULTIPLY\n 'E' 2 / E is doubled\n e 0.5D1 2 2 /\n/": [2, 20, 6, 40],
    "ADD\n E 1 2* 2 2 /\n E 10 /\n/\nADD\n E\n 100 /\n/": [101, 102, 114, 115],
    "BOX\n 1 1 1 2 1 1 /\nEQUALS\n E 7 /\n/\nENDBOX\nADD\n E 1 /\n/": [8, 3, 8, 5],
    "BOX\n 1 2 2 2 1 1 /\nE\n 1* 9 /\nPROPS ====\nADD\n E 1 /\n/": [2, 3, 4, 10],
    "MINVALUE\n E 2 /\n/\nMAXVALUE\n E 3 /\n/": [2, 2, 3, 3],
    "E\n 4*5 /": [5, 5, 5, 5],
    "F\n 4*5 /\nCOPY\n F E 1 1 1 1 1 1 /\n/\nADD\n F 1 /\n/": [5, 2, 3, 4],
    "F\n 4*5 /\nOPERATE\n E 2 2 4* MULTA F 2 1 /\n E 6* POLY E 1 2 /\n/": [1, 132, 3, 132],
    REGIONS + "MULTIREG\n E 10 2 /\n E 2 1 O /\n/": [2, 2, 30, 80],
    REGIONS + "MULTNUM\n 2 3*1 /\nEQUALREG\n E 9 2 M /\n/\nADDREG\n E 1 1 F /\n/": [10, 3, 3, 4],
    REGIONS + "COPYREG\n OPERNUM E 2 F /\n/\nOPERATER\n E 2 MULTX E 3 /\n/": [1, 6, 6, 1],
    "SKIP\nE\n 4*5 /\nENDSKIP\nADD\nSKIP\n E 5 /\nENDSKIP\n E 1 /\n/": [2, 3, 4, 5],
    "END\nE\n 4*5 /": [1, 2, 3, 4],
    "CARFIN\n 'W' 1 1 1 1 1 1 3 3 1 /\nE\n 9*5 /\nENDFIN": [1, 2, 3, 4],
    "TITLE\nEnd of E\nZCORN\n 32*1 /\nRPTGRID\n E /\nMULTIPLY\n F 2 /\n/": [1, 2, 3, 4],
}


@pytest.mark.parametrize("edit", EDITS)
def test_edits_are_applied_in_order(read, edit):
    values, log = read(LISTED + edit, dataset="E")
    assert values == pytest.approx(EDITS[edit])
    assert not log.warnings


@pytest.mark.parametrize(
    "edit",
    [
        "COPYBOX\n E 1 1 1 1 1 1 2 2 1 1 1 1 /\n/",
        "OPERATE\n E 6* SINE E /\n/",
        "MULTIREG\n E 2 1 M /\n/",
        "IMPORT\n 'more.bin' /",
        "INCLUDE\n 'absent.inc' /",
        "INCLUDE\n 'deck.inc' /",
    ],
)
def test_what_is_not_applied_is_named_with_its_line(read, edit):
    values, log = read(LISTED + edit)
    assert values == pytest.approx([1, 2, 3, 4])
    (warning,) = log.warnings
    assert edit.split()[0] in warning
    in_a_record = edit.startswith(("OPERATE", "MULTIREG"))
    assert f"deck.inc, line {4 if in_a_record else 3}" in warning


def test_the_property_need_not_be_named_unless_there_are_several(read):
    values, log = read(REGIONS + "EQUALS\n E 1 /\n/\nADDREG\n E 1 2 O /\n E 5 2 F /\n/")
    assert (list(values), log.warnings) == (pytest.approx([1, 2, 7, 6]), [])
    assert "holds the properties E, F" in read(LISTED + "COPY\n E F /\n/")[1].warnings[0]


def test_included_files_are_read_in_place_and_recorded(read, tmp_path):
    (tmp_path / "rock").mkdir()
    (tmp_path / "rock/a.inc").write_text("INCLUDE 'rock\\b--1.inc' /\nENDINC\nE\n 4*0 /")
    (tmp_path / "rock/b--1.inc").write_text(LISTED, "utf-16")
    (tmp_path / "rock/twice.inc").write_text("MULTIPLY\n E 2 /\n/")
    (tmp_path / "rock/empty.inc").touch()
    names = "'$R/a.inc'", "rock/twice.inc", "'rock/twice.inc'", "'rock/empty.inc'"
    values, log = read("PATHS\n R 'rock' /\n/\n" + "".join(f"INCLUDE\n {n} /\n" for n in names))
    assert (list(values), log.warnings) == (pytest.approx([4, 8, 12, 16]), [])
    assert set(log.files) == {tmp_path / "deck.inc", *(tmp_path / "rock").iterdir()}


def test_includes_that_multiply_come_to_an_end(read, tmp_path):
    for n in range(40):
        (tmp_path / f"{n}.inc").write_text(f"INCLUDE\n {n + 1}.inc /\n" * 2)
    with pytest.raises(InputError, match="includes over"):
        read("INCLUDE\n 0.inc /")


@pytest.mark.parametrize(
    ("text", "keys", "value", "warned"),
    [
        ("E\n 4*5 /", {"unit": "bar", "sign": -1}, -0.5, False),
        ("YMODULE\n 4*5 /", {"system": 2}, 5000, False),
        ("YMODULE\n 4*5000 /", {"unit": "MPa"}, 5000, False),
        ("YMODULE\n 4*5000 /", {}, 5000, True),
        ("PRESSURE\n 4*5 /", {}, 0.5, True),
        ("DPRESS\n 4*5 /", {"system": 2}, 5, False),
        ("E\n 4*5 /", {"system": 2}, 5, True),
    ],
)
def test_units(read, text, keys, value, warned):
    values, log = read(text, **keys)
    assert values == pytest.approx([value] * 4)
    assert [finding.code for finding in log.findings] == ["assumed-unit"] * warned


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("E\n 3*1 /", "line 1: E holds 3 values"),
        (LISTED + "ADD\n E one /\n/", "line 4: ADD needs numbers"),
        (LISTED + "ADD\n E /\n/", "line 4: ADD needs numbers"),
        (LISTED + "ADD\n E 1 1 3 /\n/", "line 4: I runs from 1 to 3"),
    ],
)
def test_bad_properties_are_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


DECK = """-- FAULTS in a comment
NOECHO
FAULTS  -- two of them
 'A 1'  2 2  1 2  1 4  X / anything may follow a slash
 B      2*3  2*2
        1 2  'J-' /
 B      1 1  1 1  1 4  I- /
 B      1 1  1 1  2 2  K /
/
MULTFLT
 B 0.1 /
/
faults
 C      1 1  3 3  5 8  I+/
/
"""


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_the_faults_keyword_names_faces(tmp_path, encoding):
    (path := tmp_path / "faults.inc").write_text(DECK, encoding, newline="\r\n")
    assert holds_faults(path)
    faults = read_faults(path, np.ones((4, 3, 5), dtype=bool))
    assert {name: faces.tolist() for name, faces in faults.items()} == {
        "A 1": [[1, 0, 1, 1], [1, 1, 1, 1]],
        "B": [[0, 0, 2, 0.5]],
        "C": [[1, 2, 0, 1]],
    }


@pytest.mark.parametrize(
    ("record", "message"),
    [
        ("A 6 6 1 1 1 1 I /\n/", "line 2: I runs from 6 to 6, but the grid has 5 × 3 × 4"),
        ("A 1 1 1 1 1 I /\n/", "line 2: a record of FAULTS must hold"),
        ("A 1 1 1 1 1 1 I", "does not end with a slash"),
        ("/", "lists no fault"),
    ],
)
def test_bad_faults_are_refused(tmp_path, record, message):
    (path := tmp_path / "faults.inc").write_text(f"FAULTS\n{record}\n")
    with pytest.raises(InputError, match=message):
        read_faults(path, np.ones((4, 3, 5), dtype=bool))


def test_faults_are_followed_into_includes_and_not_into_skipped_blocks(tmp_path):
    (tmp_path / "a.inc").write_text("FAULTS\n BOX 6*1 I /\nSKIP\n B 6*2 I /\nENDSKIP\n/")
    (path := tmp_path / "RUN.DATA").write_text("INCLUDE\n a.inc /\nEND\nFAULTS\n C 7*1 /\n/")
    assert holds_faults(path)
    assert list(read_faults(path, np.ones((4, 3, 5), dtype=bool))) == ["BOX"]
