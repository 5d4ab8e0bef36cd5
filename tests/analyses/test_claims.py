"""What a finding claims: its lobes, its verdict against a resection, and who gets none."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from eeg_files import write_edf
from hypothesis import given
from hypothesis import strategies as st
from marked import patch_at, rhythm, spikes, write_marks
from support import SECONDS, SFREQ, read

import megabnapp
from megabnapp.anatomy.lobes import spoken_lobes
from megabnapp.findings.finding import Finding, Place, Reach
from megabnapp.findings.pooling import allowing_for_several, by_sides, pooled
from megabnapp.inverse.search_grid import grid
from megabnapp.inverse.zones import Zone, around, on_side
from megabnapp.report.pages.first_screen import Agreement, Row, _outcome
from megabnapp.simulation import bids

N = SECONDS * SFREQ
EEG = {"max_frequency": 30, "line_freq": 50}
TIMES = np.linspace(2, 38, 20)


def as_raw(scalp, microvolts):
    info = mne.create_info(scalp.info.ch_names, SFREQ, "eeg")
    return mne.io.RawArray(1e-6 * microvolts, info, verbose="error")


def found_at(mni_mm, radius_mm=15, **facts):
    source = int(np.linalg.norm(grid().mni_mm - mni_mm, axis=1).argmin())
    side = grid().side(source)
    zone = Zone.of(source, [around(grid().mni_mm[source], radius_mm, side)])
    place = Place(*grid().mni_mm[source], side=side, **zone.columns())
    return replace(Finding(place, True, "", extent=zone.sources, recording="run"), **facts)


@given(st.integers(0, 4000), st.floats(5, 40))
def test_a_zone_holds_its_peak_and_only_its_own_side_and_lobes(source, radius_mm):
    side = grid().side(source)
    zone = Zone.of(source, [around(grid().mni_mm[source], radius_mm, side)])
    assert zone.sources[source]
    assert set(grid().lobes[zone.sources]) == set(zone.lobes)
    assert on_side(side)[zone.sources].all()
    assert zone.columns()["lobe"] == (zone.lobes[0] if len(zone.lobes) == 1 else None)


@pytest.mark.parametrize(
    ("lobes", "name"),
    [
        ("parietal", "parietal"),
        ("temporal,frontal", "frontotemporal"),
        ("insular,temporal,frontal", "frontotemporal or insular"),
        ("temporal,parietal,frontal", "temporal, parietal or frontal"),
    ],
)
def test_lobes_are_named_as_a_reader_would(lobes, name):
    assert spoken_lobes(lobes.split(",")) == name


@pytest.mark.parametrize(
    ("place", "lobe"),
    [
        ([-30, 45, 30], "frontal"),
        ([33, -65, 50], "parietal"),
        ([-20, -98, 0], "occipital"),
        ([62, -20, -15], "temporal"),
    ],
)
def test_a_compact_source_that_is_seen_well_gets_one_lobe(scalp, microvolts, place, lobe):
    field = patch_at(scalp, place)[0]
    raw = as_raw(scalp, microvolts + 80 * spikes(field, TIMES, N))
    raw.set_annotations(mne.Annotations(TIMES, 0, "spike"))
    row = megabnapp.analyse_raw(raw, analyses="spikes", **EEG).spikes.iloc[0]
    assert row["lobe"] == row["lobes"] == lobe
    assert raw.ch_names[np.abs(field - np.median(field)).argmax()] in row["electrodes"].split(",")


@pytest.mark.slow
def test_a_field_that_peaks_at_the_caps_edge_leaves_the_cortex_beneath_open(
    study, scalp, microvolts
):
    """The field is drawn as readers describe one, and not by a head model."""
    sizes = {"F7": 1, "T7": 0.8, "Fp1": 0.35, "P7": 0.3, "F3": 0.25, "Cz": -0.3, "Pz": -0.2}
    field = np.array([sizes.get(name, 0) for name in scalp.info.ch_names])
    path = study.bids / "sub-01/eeg/sub-01_task-rest_eeg.edf"
    write_edf(path, scalp.info.ch_names, microvolts + 60 * rhythm(field, 24, N))
    write_marks(path, [(23, 15, "seizure")])
    mask = bids.write_mask(study.bids, "sub-01", bids.blob(np.array([-45.0, 5, -32]), 22), None)
    mask.rename(mask.with_name(mask.name.replace("_label", "_space-MNI305_label")))
    flags = ["--analyses", "seizures", "--max-frequency", 30, "--line-freq", 50]
    assert study.run("participant", "--template-anatomy", *flags) == 0
    row = study.table("sub-01_findings.tsv").iloc[0]
    assert {"frontal", "temporal"} <= set(row["lobes"].split(","))
    assert (row["electrodes"], row["extent_mm"]) == ("F7,T7", 0)
    page = (study.out / "sub-01.html").read_text()
    assert "Left frontotemporal" in page
    assert "largest at F7 and T7" in page
    assert "of the cortex that it may come from" in page


@pytest.mark.parametrize(
    ("reach", "verdict", "sentence"),
    [
        (Reach(0, 1, 0, 0.8), "inside", "takes it."),
        (Reach(0, 1, 0, 0.2), "20% inside", "takes 20% of the cortex that it may come from."),
        (Reach(21, 0, 0, 0.3), "30% inside", "takes 30% of the cortex that it may come from."),
        (Reach(40, 0, 25, 0), "25 mm away", "misses it by 25 mm."),
    ],
)
def test_the_verdict_on_a_resection_follows_from_the_extent(reach, verdict, sentence):
    one = found_at([-50, 15, 15], reach=reach)
    assert one.reach.verdict == verdict
    assert _outcome("It", [Row("Focus scan", one, [])]) == f"It {sentence}"


def test_a_wide_finding_that_is_touched_does_not_hide_those_that_are_missed():
    reaches = [Reach(20, 0, 14, 0), Reach(20, 0, 14, 0), Reach(12, 0, 0, 0.08)]
    rows = [Row("", found_at([-50, -40, 15], reach=one), []) for one in reaches]
    assert _outcome("It", rows) == "It misses 2 of these, and takes part of 1."


def test_methods_agree_where_they_may_be_of_one_source_and_keep_all_their_lobes():
    wide, pole = found_at([-50, 12, -8], 25), found_at([-50, 0, -30], 8)
    agreed = Agreement({"scan": pole})
    assert agreed.admits(wide)
    assert not agreed.admits(found_at([-20, -95, 5]))
    assert not agreed.admits(found_at([50, 0, -30]))
    assert pole.name == "left temporal"
    assert Agreement({"scan": pole, "spikes": wide}).name.startswith("left frontotemporal")
    assert pooled([pole, wide], "").place.lobe is None


@pytest.mark.parametrize(
    ("margins", "stands_out"),
    [
        ([1.1], True),
        ([1.1, 0, 0], False),
        ([1.1, 1.1, 0], True),
        ([1.2, 0, 0], True),
        ([1.2, *[0] * 19], False),
    ],
)
def test_each_further_recording_asks_more_of_a_single_peak(margins, stands_out):
    found = [
        found_at([-50, 15, 15], recording=str(number), margin=margin, stands_out=margin > 1)
        for number, margin in enumerate(margins)
    ]
    assert allowing_for_several(found)[0].stands_out == stands_out


@pytest.mark.parametrize(
    ("sides", "pooled_sides"),
    [
        (["left", "no rhythm", "no rhythm"], ["left"]),
        (["left", "left", "right"], ["left", "right"]),
        (["left", "both", "both"], ["both"]),
        (["left", "both", "unseen"], []),
    ],
)
def test_a_persons_seizures_have_a_side_if_half_of_their_rhythms_do(sides, pooled_sides):
    one = found_at([-50, 15, 15])
    own = [
        replace(
            one,
            place=replace(one.place, side=side),
            stands_out=side in ("left", "right", "both"),
            weight=int(side != "no rhythm"),
            row=number,
        )
        for number, side in enumerate(sides)
    ]
    assert [
        found.place.side for found in by_sides(own, "seizure") if found.stands_out
    ] == pooled_sides


@pytest.fixture
def slowed(scalp, microvolts):
    return microvolts + 30 * rhythm(patch_at(scalp, [-50, -20, 35])[0], 0, N, hz=6)


def test_in_python_a_child_gets_no_verdict(scalp, slowed):
    adult, child = (
        megabnapp.analyse_raw(as_raw(scalp, slowed), analyses="focus", age=age, **EEG).foci
        for age in (17, 9)
    )
    assert (adult["stands_out"][0], child["stands_out"].sum()) == (1, 0)
    assert child["score"].equals(adult["score"])


@pytest.mark.slow
def test_a_childs_age_withdraws_the_verdict_at_either_level(study, scalp, slowed):
    write_edf(study.bids / "sub-01/eeg/sub-01_task-rest_eeg.edf", scalp.info.ch_names, slowed)
    flags = ["--analyses", "focus", "--max-frequency", 30, "--line-freq", 50]

    def verdict(age, level):
        table = f"participant_id\tgroup\tage\nsub-01\tpatient\t{age}\n"
        (study.bids / "participants.tsv").write_text(table)
        assert (study.quick(*flags) if level == "participant" else study.run(level)) == 0
        return study.table("sub-01_findings.tsv")["stands_out"].any()

    assert verdict(30, "participant")
    assert not verdict(9, "group")
    page = (study.out / "sub-01.html").read_text()
    assert "No method can give a verdict" in page
    assert "no verdict without norms of their age" in page
    assert not verdict(9, "participant")
    assert not study.table("*_foci.tsv")["stands_out"].any()


@pytest.mark.slow
def test_healthy_students_of_another_centre_have_no_focus_and_few_warnings(study, data):
    study.bids = data / "healthy-kyiv"
    assert study.quick("--analyses", "focus", "--max-frequency", 30) == 0
    tables = [read(path) for path in study.out.glob("sub-*/sub-*_findings.tsv")]
    assert len(tables) == 18
    assert sum(table["stands_out"].any() for table in tables) <= 1
    assert sum(bool(study.qc(path.name)["Warnings"]) for path in study.out.rglob("*_qc.json")) <= 6


@pytest.mark.slow
def test_the_slowing_of_dementia_is_widespread_and_has_no_side(study, data):
    study.bids = data / "dementia-thessaloniki"
    flags = ["--anatomy", "template", "--max-frequency", 30, "--no-reports"]
    assert study.run("participant", *flags) == 0
    assert study.run("group", "--no-reports") == 0
    worst = study.table("atlas-*_people.tsv").nlargest(7, "n_abnormal")["participant_id"]
    for person in worst:
        found = study.table(f"{person}_findings.tsv").query("stands_out == 1")
        assert found["side"].tolist() == ["both"]
        assert "more theta" in found["evidence"].item()
