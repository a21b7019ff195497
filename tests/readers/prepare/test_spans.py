"""A span of dates that is wider than the data, and cures that a set has already."""

import pytest

from boundtv_cli.core.errors import InputError

WIDE = "name,x,20150101,20160101,20170101\nA,0,0,-0.01,-0.02\nB,900,0,-0.03,-0.04\n"
LONG = "name,x,date,value\n" + "".join(
    f"{name},{x},{2015 + n}-01-01,{value}\n"
    for name, x, *values in (row.split(",") for row in WIDE.split()[1:])
    for n, value in enumerate(values)
)


@pytest.mark.parametrize("text", [WIDE, LONG])
def test_a_span_that_is_wider_than_the_data(site, text):
    data = site.read(text, dates=[2000, 2030])
    assert data.value.ravel().tolist() == [-0.02, -0.04]
    assert "2017-01-01, was used" in data.warnings[1]
    for keys, count in (({"series": True}, 2), ({"nuisance": "station"}, 3)):
        data = site.read(text, dates=[2000, 2030], **keys)
        assert (len(set(data.date[data.value[:, 0] != 0])), data.warnings) == (2, ())
        assert len(set(data.date)) >= count
    with pytest.raises(InputError, match="both of"):
        site.read(text, dates=[2020, 2030])


def test_a_set_with_free_datums_is_not_told_to_free_them(site):
    text = LONG + "A,0,2016-01-01,90\n"
    said = " ".join(site.read(text, nuisance="station").warnings)
    assert "new name" in said and "nuisance" not in said
