"""When a method is corrected, its results are redone and its old norms still serve."""

import json
import shutil

from support import edit_json

from megabnapp.analyses import focus


def test_a_raised_revision_redoes_that_analysis_and_modality_alone(study, head, rest, monkeypatch):
    study.add(head, rest[:, : 22 * 250])

    def written():
        assert study.quick(scan=True) == 0
        return [study.one(name).stat().st_mtime_ns for name in ("*_bandpower.tsv", "*_foci.tsv")]

    before = written()
    monkeypatch.setattr(focus.FocusScan, "revisions", {"eeg": 9})
    assert written() == before
    monkeypatch.setattr(focus.FocusScan, "revisions", {"meg": 9})
    assert [now == then for now, then in zip(written(), before, strict=True)] == [True, False]
    assert json.loads(study.one("*_foci.json").read_text())["Settings"]["method_revision"] == 9


def test_older_norms_score_with_a_warning_and_newer_ones_are_refused(cohort, copied):
    shutil.copytree(cohort.out / "group", copied.root / "norms")
    sidecar = copied.root / "norms/atlas-Lausanne114_norms.json"
    settings = json.loads(sidecar.read_text())["Settings"]
    flags = ["--norms", sidecar.parent, "--participant-label", "patient02", "--no-reports"]
    for step, code, text in ((-1, 0, "corrected since"), (1, 65, "differ in method_revision")):
        edit_json(sidecar, Settings=settings | {"method_revision": 1 + step})
        assert copied.run("group", *flags, "--analyses", "abnormality") == code
        assert text in copied.said
