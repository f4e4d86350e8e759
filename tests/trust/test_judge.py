"""From findings to a status, with no clouds."""

import math

import numpy as np
import pytest

from icpreg import FreeDirection, Status
from icpreg.fitting.loop import Termination
from icpreg.trust.evidence import Evidence
from icpreg.trust.findings import Findings, Rival, WhatIf
from icpreg.trust.misfit import Misfit
from icpreg.trust.verdict import judge

AGREEING, MIDDLING, POOR = (Evidence(0.6, share, 0.5, None) for share in (0.9, 0.6, 0.4))
FREE = [FreeDirection("translation", np.array((1.0, 0, 0)), None)]
REFINED = Findings(Termination.CONVERGED, 0.7, AGREEING, [])
SEARCHED = REFINED._replace(score=8.0, lead=6.0, seen_through=0.01, misfit=Misfit())
TIED = SEARCHED._replace(lead=0.0)
ACCIDENT = SEARCHED._replace(score=0.5, lead=0.2)
MOVING = {"termination": Termination.OUT_OF_ITERATIONS}

TABLE = [
    (SEARCHED, {}, "ok", "distinctly better than chance"),
    (SEARCHED, {"evidence": POOR}, "ok", ""),
    (SEARCHED, {"lead": 1.0, "seen_through": 0.028, "misfit": Misfit(12)}, "ok", ""),
    (SEARCHED, {"misfit": Misfit(remark="A part moved.")}, "ok", "A part moved."),
    (SEARCHED, {"wants_texture": True}, "ok", "no common pattern"),
    (SEARCHED, {"termination": Termination.NO_MATCHES}, "no_matches", ""),
    (SEARCHED, {"termination": Termination.OUT_OF_TIME}, "out_of_time", ""),
    (SEARCHED, MOVING, "not_converged", "still moving"),
    (SEARCHED, {"termination": Termination.STALLED}, "not_converged", "stalled"),
    (SEARCHED, {"seen_through": 0.2}, "low_overlap", "empty space"),
    (SEARCHED, {"seen_through": 0.2, "free": FREE}, "low_overlap", "empty space"),
    (SEARCHED, {"seen_through": 0.03}, "low_overlap", "empty space"),
    (SEARCHED, {"mirror_lead": 2.0}, "ok", ""),
    (SEARCHED, {"mirror_lead": 3.0, "seen_through": 0.2}, "misfit", "mirror image"),
    (SEARCHED, {"unlocked": WhatIf(500, 5, 4.0)}, "misfit", "contradict the given motion"),
    (SEARCHED, {"unlocked": WhatIf(500, 5, 2.0)}, "ok", ""),
    (SEARCHED, {"unlocked": WhatIf(500, 400, 40.0)}, "ok", ""),
    (SEARCHED, {"rescaled": WhatIf(60, 0, 50.0, 1 / 1.03)}, "misfit", "3% larger"),
    (SEARCHED, {"rescaled": WhatIf(60, 0, 5.0, 1 / 1.003)}, "ok", ""),
    (SEARCHED, {"rescaled": WhatIf(20, 0, 50.0, 1 / 1.03)}, "ok", ""),
    (SEARCHED, {"free": FREE}, "unconstrained", "translation along (1.00, 0.00, 0.00)"),
    (SEARCHED, {"free": FREE, "shared_texture": "colour"}, "unconstrained", 'texture="colour"'),
    (SEARCHED, {"free": FREE, "evidence": MIDDLING}, "low_overlap", "share too little"),
    (SEARCHED, {"misfit": Misfit(13, "it is bent.")}, "misfit", "it is bent."),
    (SEARCHED, {"on_model": True, "evidence": MIDDLING}, "ok", ""),
    (SEARCHED, {"on_model": True, "evidence": POOR}, "low_overlap", ""),
    (TIED, {}, "ambiguous", "Another pose"),
    (TIED, {"from_guess": True}, "ambiguous", "The given start"),
    (TIED, {"rival": Rival.SKIN, "on_model": True}, "ambiguous", "both skins"),
    (TIED, {"rival": Rival.PATTERN, "free": FREE}, "ambiguous", "texture repeats"),
    (TIED, {"free": FREE}, "unconstrained", ""),
    (TIED, {"misfit": Misfit(13)}, "ambiguous", ""),
    (ACCIDENT, {}, "low_overlap", "70.0% of the source"),
    (ACCIDENT, MOVING, "low_overlap", ""),
    (ACCIDENT, {"is_copy": True}, "ok", ""),
    (REFINED, {}, "ok", ""),
    (REFINED, {"evidence": POOR}, "low_overlap", ""),
    (REFINED, {"evidence": POOR, **MOVING}, "not_converged", ""),
    (REFINED, {"pull": 0.9}, "ok", ""),
    (REFINED, {"pull": 1.1}, "not_converged", "surfaces are still apart"),
    (REFINED, {"unit_ratio": 1000.0}, "ok", ""),
    (REFINED, {"unit_ratio": 1000.0, "evidence": POOR}, "units_mismatch", "source is 1,000 times"),
    (REFINED, {"unit_ratio": 0.001, "evidence": POOR}, "units_mismatch", "target is 1,000 times"),
]


@pytest.mark.parametrize(("usual", "changes", "status", "words"), TABLE)
def test_findings_give_a_status(usual, changes, status, words):
    verdict = judge(usual._replace(**changes))
    assert verdict.status is Status(status)
    assert words in verdict.message


def test_the_table_reaches_every_status():
    assert {status for *_, status, _ in TABLE} == {status.value for status in Status}


def test_what_was_not_measured_is_reported_as_nan():
    trust = REFINED.as_trust()
    assert trust.agreement == 0.9
    assert all(map(math.isnan, (trust.lead, trust.seen_through, trust.votes, trust.misfit)))
