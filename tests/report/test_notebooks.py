"""Results as tables in a notebook."""

from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import icpreg
from icpreg.evaluation.scores import overall_drift
from icpreg.runs.odometry.data_set import OdometryRun
from icpreg.runs.odometry.summary import SequenceResult

SOURCE, TARGET, _ = icpreg.simulate_pair("figure", overlap=1.0, angle=5, points=1500)
MARKUP = "<b>&amp;</table>"


def cells(result):
    rows = [[*map("".join, map(ElementTree.Element.itertext, row))] for row in table_rows(result)]
    return rows[0][0], dict(rows[1:])


def table_rows(result):
    return ElementTree.fromstring(result._repr_html_()).iter("tr")


def test_a_registration():
    result = icpreg.register(SOURCE, TARGET)
    title, rows = cells(replace(result, message=MARKUP + "\udcff"))
    assert title == "Registration: ok" and rows["message"] == MARKUP + "\\xff"
    assert f"{result.T_target_source[1, 3]:.9f}" in rows["T_target_source"].splitlines()[1]


def test_an_alignment_and_its_links():
    result = icpreg.register_many([SOURCE, TARGET])
    title, rows = cells(replace(result, message=MARKUP))
    assert (title, rows["message"], rows["in group 0"]) == ("Alignment: ok", MARKUP, "2")
    assert cells(result.links[0])[1]["overlap"] == f"{result.links[0].overlap:.1%}"
    assert rows["largest uncertainty"] == f"{result.uncertainty[1]:.4g}" and "bent" not in rows
    title, rows = cells(replace(result, ok=False, bent=[(0, 1)]))
    assert (title, rows["bent"]) == ("Alignment: doubtful", "(0, 1)")


def test_odometry():
    title, rows = cells(icpreg.Odometry().update(TARGET))
    assert (title, rows["rmse"], rows["deskewed"]) == ("OdometryStep: ok", "–", "no")
    sequence = SequenceResult(MARKUP, False, "failed", "no scans", Path())
    assert cells(sequence)[0] == f"{MARKUP}: failed"
    assert "no scans" in cells(OdometryRun(False, [sequence], overall_drift([])))[1][MARKUP]
