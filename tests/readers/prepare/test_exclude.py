"""Stations that the config names: those to leave out, and the reference."""

import numpy as np
import pytest

from boundtv_cli.core.errors import InputError

SURVEY = "name,x,value\nBM 046,0,0\n047,100,-0.001\n47,200,-0.002\n12,300,-0.003\nBM9,,9999\n"


def test_names_match_in_any_spelling_unless_that_is_another_station(site):
    for names, kept in ((["bm-46", 12], [100, 200]), (["047"], [0, 200, 300]), (47, [0, 100, 300])):
        data = site.read(SURVEY, exclude=[*np.atleast_1d(names), "BM9"])
        assert (data.x.tolist(), data.warnings) == (kept, ())
        assert data.dropped == {"excluded": 5 - len(kept)}


def test_a_station_goes_on_every_date(site):
    rows = "A,0,2015-01-01,0\nB1,100,2015-01-01,0\nA,0,2016-01-01,-0.01\nb-01,900,2016-01-01,-1\n"
    long = site.read(f"name,x,date,value\n{rows}", exclude="B1", dates=[2015, 2016])
    assert (long.value.tolist(), long.dropped["excluded"], long.warnings) == ([[-0.01]], 2, ())
    text = "name,x,20150101,20160101,20170101\nA,0,0,-0.01,-0.02\nB,9,0,-0.03,-0.04\n"
    wide = site.read(text, exclude="A", series=True)
    assert (wide.value.ravel().tolist(), wide.dropped) == ([-0.03, -0.04], {"excluded": 1})


def test_an_excluded_reference_keeps_its_place(site):
    data = site.read(SURVEY, exclude=["BM46", "BM9"], reference="BM46")
    assert (data.x.tolist(), data.reference) == ([100, 200, 300], (0, 0, 0))


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (SURVEY, {"exclude": ["12", "BM8"]}, "no station 'BM8' for observations.0.exclude.*BM9"),
        ("x,value\n0,0.1\n9,0.2\n", {"exclude": "A"}, "no station column to find 'A'"),
        (SURVEY, {"reference": "BM9"}, "'BM9' has no coordinates"),
    ],
)
def test_a_name_that_cannot_be_used(site, text, keys, message):
    with pytest.raises(InputError, match=message):
        site.read(text, **keys)
