"""The log of findings: what it keeps, whom it tells, and which set a finding concerns."""

from lab import axis

from boundtv_cli.config.loader import load_config
from boundtv_cli.core import findings
from boundtv_cli.workflows.invert import run_invert


def test_a_listener_hears_each_warning_once_whenever_it_joins():
    heard = []
    with findings.recording() as log:
        findings.warn("no-effect", "early")
        log.report_to(lambda message, _code: heard.append(message))
        with findings.recording():
            findings.warn("no-effect", "early")
            findings.warn("poor-fit", "late")
    assert heard == log.warnings == ["early", "late"]
    assert [finding.severity for finding in log.findings] == ["warning", "error"]


def test_a_withheld_block_still_protects_the_files_that_it_opens(tmp_path):
    with findings.recording() as log, findings.withheld() as apart:
        findings.warn("gap-marker", "a trial")
        findings.opened(tmp_path)
    assert (log.findings, log.files, len(apart)) == ([], [tmp_path], 1)


def test_readers_and_studies_share_one_log_and_name_their_set(lab):
    x = range(0, 2000, 50)
    sets = [
        {"file": lab.table("good.csv", x=x, uplift=0.01), "sigma": 1e-3},
        {"file": lab.table("down.csv", x=x, subsidence=0.01), "sigma": 1e-3},
    ]
    config = lab.config(
        reservoir={"geometry": "strip", "depth": 100, "x": axis(20)},
        observations=sets,
        bounds={"upper": 0},
        inversion={"alpha": 1},
    )
    with findings.recording() as log:
        result = run_invert(load_config(config), None)
    assert result.summary["warnings"] == log.warnings
    assert [(finding.code, finding.data_set) for finding in log.findings] == [
        ("assumed-sign", 1),
        ("bounds-block-fit", None),
        ("poor-fit", 0),
        ("poor-fit", 1),
    ]
    assert "observations.0.sign, observations.1.sign" in log.warnings[1]
