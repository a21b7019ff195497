"""Stations keep their names from the survey's file to the table of residuals."""

import csv

import pytest
from lab import line

NAMES = ["007", "7.50", "=cmd", "Kerk, toren", "Öl 1", "1e3"]
WRITTEN = ["007", "7.50", "'=cmd", "Kerk, toren", "Öl 1", "1e3"]
PLACES = [100, 600, 900, 1100, 1300, 1900]
DATES = ["2020-01-01", "2021-01-01"]


def names_written(lab, header, rows, command=("invert",), **keys):
    with (lab.folder / "survey.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    observations = {"file": "survey.csv", "sigma": 0.01, **keys}
    config = lab.config(reservoir=line(10), observations=observations, inversion={"alpha": 1})
    lab.run(*command, config, "-o", "out", "--no-plots")
    with (lab.folder / "out/residuals-survey.csv").open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    return [row[-1] for row in rows] if header[-1] == "station" else None


def test_names_stay_text_and_follow_their_rows(lab):
    rows = [(name, x, 0.1) for name, x in zip(NAMES, PLACES, strict=True)]
    header = ["station", "x", "uplift"]
    assert names_written(lab, header, [("lost", 5, ""), *rows]) == WRITTEN
    assert names_written(lab, header, [(f"00{x}", x, 0.1) for x in PLACES])[0] == "00100"
    assert names_written(lab, header[1:], [row[1:] for row in rows]) is None
    averaged = names_written(lab, header, rows, average=500)
    assert averaged == ["007", "7.50 and 1 more", "Kerk, toren and 1 more", "1e3"]
    lab.table("given.csv", x=range(100, 2000, 200), model=0.0)
    assert names_written(lab, header, rows, ("forward", "--model", "given.csv")) == WRITTEN


@pytest.mark.parametrize("wide", [False, True])
def test_a_series_names_the_station_on_every_date(lab, wide):
    stations = list(zip(NAMES, PLACES, strict=True))
    if wide:
        rows = [(*station, 0.1, 0.2) for station in stations]
        found = names_written(lab, ["station", "x", *DATES], rows, series=True)
    else:
        rows = [(*station, date, 0.1) for date in DATES for station in stations]
        found = names_written(lab, ["station", "x", "date", "uplift"], rows)
    assert set(found) == set(WRITTEN)
