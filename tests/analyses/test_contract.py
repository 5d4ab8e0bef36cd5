"""A new analysis needs only its own class: it is fed, pooled, reported and redone when due."""

import re
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from support import SFREQ

from megabnapp import analyses
from megabnapp.analyses import focus, hubs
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
def register(study, scalp, microvolts, monkeypatch):
    def add(analysis):
        monkeypatch.setattr(analyses, "EVERY", (*analyses.EVERY, analysis))
        monkeypatch.setitem(analyses.BY_NAME, analysis.name, analysis)
        return analysis

    study.add(scalp, 1e-6 * np.array(microvolts[:, : 22 * SFREQ]))
    return add


@pytest.fixture
def echo(register):
    analysis = register(Echo())
    analysis.runs = 0
    return analysis


def test_each_has_a_name_for_files_and_follows_its_feeders():
    for number, one in enumerate(analyses.EVERY):
        assert re.fullmatch("[a-z]+", one.name)
        assert one.title
        assert set(one.fed_by) <= set(analyses.EVERY[:number])


def test_the_manuals_example_reaches_the_first_screen(study, register, tmp_path, monkeypatch):
    manual = (Path(__file__).parents[2] / "docs/contributing.md").read_text()
    (tmp_path / "peaky").mkdir()
    for name, code in re.findall(r"(?s)# megabnapp/analyses/(\S+)\n(.*?)```", manual):
        (tmp_path / name).write_text(code)
    monkeypatch.setattr(analyses, "__path__", [*analyses.__path__, str(tmp_path)])
    register(import_module("megabnapp.analyses.peaky").ANALYSIS)
    del sys.modules["megabnapp.analyses.peaky"]
    assert study.quick("--analyses", "peaky", "--max-frequency", 30) == 0
    assert study.run("group") == 0
    row = study.table("sub-01_findings.tsv").iloc[0]
    assert study.table("desc-peaky_people.tsv")["score"].item() == pytest.approx(row["score"])
    assert f"Its kurtosis is {row['score']:.1f}." in (study.out / "sub-01.html").read_text()
    assert "Bad channels and stretches" in (study.out / "logs/methods.md").read_text()


def test_a_feeders_warnings_and_method_count(study, echo, monkeypatch):
    monkeypatch.setattr(Echo, "fed_by", (focus.ANALYSIS, hubs.ANALYSIS))
    assert study.quick("--analyses", "echo", "--max-frequency", 30, "--epoch-length", 10) == 0
    assert study.run("participant", "--reports-only") == 0
    assert "that hubs asks for, 1 fit" in (study.out / "sub-01.html").read_text()
    assert "'epoch_length': 10" in next(study.out.rglob("*_echo.json")).read_text()


def test_a_fed_analysis_reaches_the_first_screen_and_the_cohort(study, echo):
    assert study.quick("--analyses", "echo", "--max-frequency", 30) == 0
    assert study.run("group") == 0
    row = study.table("sub-01_findings.tsv").query("method == 'echo'").iloc[0]
    assert row[["method", "recording", "doubt_codes"]].tolist() == ["echo", "all", "borrowed"]
    assert study.table("desc-echo_people.tsv")["vertex"].item() == row["vertex"]
    assert "echo (in doubt)" in (study.out / "sub-01.html").read_text()
    methods = (study.out / "logs/methods.md").read_text()
    assert "Echo: It repeats the scan" in methods
    assert len(study.table("desc-focus_people.tsv")) == 1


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
