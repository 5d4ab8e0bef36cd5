"""The review of the cleaning, from the browser through a run and back. The data are simulated."""

import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from marked import patch_at, spikes
from support import SECONDS, SFREQ

from megabnapp.marks.choices import Choice, read_choice
from megabnapp.simulation import artefacts

N = SECONDS * SFREQ
FLAGS = ("--template-anatomy", "--analyses", "abnormality", "focus", "--epoch-length", 20)


@pytest.fixture
def blinking(patient, scalp, microvolts):
    """A patient's folder whose EEG has blinks, parietal spikes, and noise at C3."""
    rng = np.random.default_rng(1)
    signals = microvolts + 1e6 * artefacts.blinks(scalp.info, N, rng)[0]
    signals += 150 * spikes(patch_at(scalp, [35, -55, 55])[0], np.arange(1, 39, 0.9), N)
    signals[scalp.info.ch_names.index("C3")] += rng.normal(0, 150, N)
    assert patient.command(patient.edf("a.edf", signals), *FLAGS[1:]) == 0
    return patient


def opened(study, visit):
    page = visit(study.out / "sub-01.html")
    page.click(".review summary")
    page.wait_for_selector(".review [data-choice]")
    return page


def card(page, title):
    return page.locator(".review figure").filter(
        has=page.locator(f"figcaption:text-matches('^{title}')")
    )


def downloaded(page, study):
    with page.expect_download() as waiting:
        page.click("#review-download")
    waiting.value.save_as(study.root / "review.toml")
    (own,) = tomllib.loads((study.root / "review.toml").read_text())["recordings"].values()
    return "--config", study.root / "review.toml", own


@pytest.mark.slow
def test_choices_are_added_to_the_automatic_ones_and_can_all_be_undone(blinking, visit):
    first, shares = blinking.qc()["Cleaning"], blinking.table("*_bandpower.tsv")
    assert first["bad_channels"] == {"C3": "noisy"}
    page = opened(blinking, visit)
    assert page.is_hidden("#review-result")
    boxes = page.locator(".review figure:has([data-choice])")
    assert boxes.count() == boxes.locator("polyline").count() > 19 + 10
    blink = card(page, "Component 2:")
    assert "removed with the eyes' fields" in blink.inner_text()
    assert blink.locator("input").count() == 0

    card(page, "Component 1:").get_by_label("Remove").check()
    assert "looks like brain activity" in page.inner_text("#review-caution")
    page = opened(blinking, visit)  # a reload
    assert card(page, "Component 1:").get_by_label("Remove").is_checked()
    *flags, own = downloaded(page, blinking)
    assert set(own) == {"remove", "fingerprint"}
    assert blinking.command(*flags) == 0
    assert blinking.removed() == ["chosen by a reader", "eye", "eye"]
    page = opened(blinking, visit)
    assert "removed component 1" in page.inner_text("#overview .notice li")
    assert "but looks like brain activity" in page.inner_text("#overview")
    assert page.is_hidden("#review-result")

    # With another channel gone, the choice stays with its field.
    def chosen_field():
        traces = blinking.qc("*acq-01_traces.json")
        (one,) = (one for one in traces["components"] if one["choice"] in traces["choices"])
        return np.delete(
            one["field"], np.flatnonzero(np.isin(traces["sensor_names"], ["C3", "Fz"]))
        )

    before = chosen_field()
    card(page, "Fz").get_by_label("Remove").check()
    assert blinking.command(*downloaded(page, blinking)[:2]) == 0
    assert abs(np.corrcoef(before, chosen_field())[0, 1]) > 0.95
    assert set(blinking.qc()["Cleaning"]["bad_channels"]) == {"C3", "Fz"}

    page = opened(blinking, visit)
    chosen = page.locator(".review [value=automatic]:not(:checked)")
    while chosen.count():
        chosen.first.click()
    *flags, own = downloaded(page, blinking)
    assert set(own) == {"fingerprint"}
    assert blinking.command(*flags) == 0
    assert blinking.qc()["Cleaning"] == first
    assert blinking.table("*_bandpower.tsv").equals(shares)
    assert "overridden" not in visit(blinking.out / "sub-01.html").inner_text("#overview")


def test_the_page_refuses_just_as_many_channels_as_the_run_would(blinking, visit):
    page = opened(blinking, visit)
    card(page, "C3").get_by_label("Keep").check()
    ticked = []
    for name in ("F3", "P4", "O1", "Fz", "T8", "F8", "P3", "Cz", "O2", "F7", "Pz"):
        card(page, name).get_by_label("Remove").check()
        if page.is_disabled("#review-download"):
            break
        ticked.append(name)
    assert "Too many channels" in page.inner_text("#review-caution")
    too_many = page.text_content("#review-config")
    card(page, name).get_by_label("Automatic").check()
    assert blinking.command(*downloaded(page, blinking)[:2], "--no-reports") == 0
    assert set(blinking.qc()["Cleaning"]["bad_channels"]) == set(ticked)
    assert blinking.command(*blinking.config(too_many), "--no-reports") == 65
    page.click("#review-undo")
    assert page.is_hidden("#review-result")


def test_a_choice_whose_field_is_gone_is_told_and_can_be_dropped(blinking, visit):
    nothing = "component at O1 +1.00, Fp2 +1.00, T8 +1.00, O2 -1.00, Fp1 -1.00, T7 -1.00"
    config = f"[recordings.sub-01_task-rest_acq-01]\nremove = ['{nothing}']"
    assert blinking.command(*blinking.config(config)) == 0
    assert blinking.removed() == ["eye", "eye"]
    page = visit(blinking.out / "sub-01.html")
    assert "choice is not applied" in page.inner_text("#overview")
    assert set(downloaded(page, blinking)[2]) == {"fingerprint"}


@pytest.mark.slow
def test_keeping_one_of_megs_components_leaves_the_others_removed(study, head, rest, rng, visit):
    heart, eyes = (make(head.info, N, rng)[0] for make in (artefacts.heartbeat, artefacts.blinks))
    study.add(head, rest + heart + eyes)
    assert study.run("participant", *FLAGS) == 0
    before, delta = study.removed(), study.table("*_bandpower.tsv")["delta"].mean()
    page = opened(study, visit)
    card(page, r"Component \\d+: removed, eye").first.get_by_label("Keep").check()
    assert study.run("participant", *FLAGS, *downloaded(page, study)[:2]) == 0
    assert study.removed() == before[1:]
    assert study.table("*_bandpower.tsv")["delta"].mean() > delta + 0.02
    assert study.run("group") == 0
    assert "where they kept component" in (study.out / "logs/methods.md").read_text()


@pytest.mark.parametrize(
    ("text", "code", "said"),
    [
        ("remove = ['component 3']", 64, "neither as 'channel T3'"),
        ("remove = ['channel Cz']\nkeep = ['channel Cz']", 64, "both removed and kept"),
        ("remove = ['channel Zz']", 65, "has no sensor Zz"),
    ],
)
def test_a_choice_that_cannot_be_meant_is_refused(study, scalp, microvolts, text, code, said):
    study.add(scalp, 1e-6 * microvolts)
    assert study.quick(*study.config(f"[recordings.sub-01_task-rest]\n{text}")) == code
    assert said in study.said


@given(
    st.lists(
        st.tuples(st.from_regex(r"[A-Z][\w -]{0,8}\w", fullmatch=True), st.integers(-100, 100)),
        min_size=1,
    )
)
def test_a_choice_comes_back_from_its_text(readings):
    choice = Choice("pattern", "keep", field=tuple((name, value / 100) for name, value in readings))
    assert read_choice(choice.text, "keep") == choice
