"""A new analysis needs only its own class: it is fed, pooled, reported and redone when due."""

import numpy as np
import pytest
from support import SFREQ

from megabnapp import analyses
from megabnapp.analyses import focus
from megabnapp.analyses.kinds import PlaceAnalysis
from megabnapp.analyses.measurement import Measurement
from megabnapp.derivatives import steps
from megabnapp.findings.finding import Doubt, Finding


class Echo(PlaceAnalysis):
    """It repeats the scan's highest peak."""

    name = "echo"
    title = "Echo"
    fed_by = (focus.ANALYSIS,)

    def need(self, settings):
        return focus.ANALYSIS.need(settings)

    def compute(self, given):
        self.runs += 1
        peak = given.fed["focus"].findings[0]
        doubt = Doubt("borrowed", "It is the scan's.")
        return Measurement(findings=[Finding(peak.place, True, "As the scan says.", doubt)])


@pytest.fixture
def echo(study, scalp, microvolts, monkeypatch):
    analysis = Echo()
    analysis.runs = 0
    monkeypatch.setattr(analyses, "EVERY", (*analyses.EVERY, analysis))
    monkeypatch.setitem(analyses.BY_NAME, "echo", analysis)
    study.add(scalp, 1e-6 * np.array(microvolts[:, : 22 * SFREQ]))
    return analysis


def test_a_fed_analysis_reaches_the_first_screen_and_the_cohort(study, echo):
    assert study.quick("--analyses", "echo", "--max-frequency", 30) == 0
    assert not list(study.out.rglob("*_foci.tsv"))
    assert study.run("group") == 0
    row = study.table("sub-01_findings.tsv").iloc[0]
    assert row[["method", "recording", "doubt_codes"]].tolist() == ["echo", "all", "borrowed"]
    assert study.table("desc-echo_people.tsv")["vertex"].item() == row["vertex"]
    assert "by the echo (in doubt)" in (study.out / "sub-01.html").read_text()
    assert "Echo: It repeats the scan" in (study.out / "logs/methods.md").read_text()


@pytest.mark.slow
def test_a_result_is_redone_if_its_feeder_or_any_code_changes(study, echo, monkeypatch):
    def runs():
        assert study.quick("--analyses", "echo", "--max-frequency", 30) == 0
        return echo.runs

    assert (runs(), runs()) == (1, 1)
    monkeypatch.setattr(focus.FocusScan, "revisions", {"eeg": 99})
    assert runs() == 2
    monkeypatch.setattr(steps, "code_digest", lambda: "other code")
    assert (runs(), runs()) == (3, 3)
