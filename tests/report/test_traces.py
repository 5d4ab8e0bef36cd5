"""Each finding's evidence, in a browser. One simulated patient has four recordings with a clock."""

import json
import re
import shutil

import numpy as np
import pytest
from marked import spikes
from patient_folder import Patient, other_eeg
from printing import faults_on_paper
from support import SFREQ, follow
from unmarked import LEFT, RIGHT, TIMES, negative, seizure

from megabnapp.report.pages import abridging, person_page
from megabnapp.report.pages.person_warnings import for_clinicians

pytestmark = pytest.mark.xdist_group("traces")
OLD_NAMES = {"T7": "T3", "T8": "T4", "P7": "T5", "P8": "T6"}
HEIGHTS = "all => all.map(one => [...one.points].map(point => point.y))"


@pytest.fixture(scope="module")
def made(tmp_path_factory, scalp, microvolts):
    """The seizures: 1 has no rhythm, 2 and 3 are right, and 4 is left. 4 has spikes too."""
    patient, n, files = Patient(tmp_path_factory.mktemp("traces")), 120 * SFREQ, []
    names = [OLD_NAMES.get(name, name) for name in scalp.info.ch_names]
    for number, place in enumerate([None, RIGHT, RIGHT, LEFT], 1):
        signals = other_eeg(microvolts, number, 3)
        marks = [(70, 35, "seizure"), (70, 0, "BAD")]
        if place:
            signals += 70 * seizure(negative(scalp, place), 71, n, 34)
        if number == 4:
            signals += 90 * spikes(negative(scalp, LEFT), TIMES, n)
            marks += [(time, 0, "spike") for time in TIMES]
        if number == 1:
            signals[names.index("T4")] = 0
        began = f"17.03.21 {9 + number}.00.00"
        files.append(patient.edf(f"{number}.edf", signals, marks, names, began=began))
    assert patient.command(*files, "--max-frequency", 30, "--epoch-length", 30) == 0
    return patient


@pytest.fixture
def page(made, visit):
    return visit(made.out / "sub-01.html")


def test_the_order_is_the_meetings_and_findings_come_first(page):
    assert page.locator("nav a").all_inner_texts() == [
        "Overview", "On the MRI", "Seizures", "Spikes", "Candidates", "Focus scan", "Band power",
        "Planner", "Recordings", "Quality",
    ]  # fmt: skip
    titles = page.locator("#seizures .reader h4").all_inner_texts()
    found = [re.search(r"acq-0(\d) \((\w+)", title).groups() for title in titles]
    assert sorted(found[:3]) == [("2", "right"), ("3", "right"), ("4", "left")]
    assert found[3] == ("1", "none")
    assert not page.is_visible("#power table")
    assert "gamma" not in page.text_content("#power")
    assert page.locator("#focus .scroll").first.locator("tbody tr").count() >= 4
    assert page.locator("#focus .reader").count() >= 4


def test_a_seizure_is_paged_from_before_its_start_to_its_end_by_the_clock(page):
    reader = page.locator("#seizures-task-rest_acq-02-1 .reader")
    reader.press("Home")
    assert "11:01:00" in reader.text_content()  # ten seconds before the mark
    seen = set()
    for _ in range(12):
        seen |= set(reader.locator(".sheets > svg > text").all_text_contents())
        reader.press("ArrowRight")
    assert {"mark", "rhythm", "end", "11:01:45", "11:01:54", "F8-T8"} <= seen
    assert reader.locator("[data-key=c]").is_hidden()  # nothing is cleaned from a seizure
    assert {"T7", "T8", "L", "R"} <= set(reader.locator(".field text").all_text_contents())
    assert reader.locator(".field .head").count() == 2
    assert reader.locator("[fill-opacity='1']").text_content() in ("T8", "F8")


def test_a_mark_of_no_length_hides_no_signal(page):
    reader = page.locator("#seizures-task-rest_acq-02-1 .reader")
    reader.press("Home")
    reader.press("ArrowRight")
    heights = np.array(reader.locator("polyline").evaluate_all(HEIGHTS))
    assert reader.locator(".flagged").count() >= 1
    assert heights[:, :1000].reshape(len(heights), 10, 100).std(axis=2).min() > 0.5


def test_single_spikes_have_negative_up_and_reverse_phase_at_their_electrode(page, scalp):
    reader = page.locator("#spikes .reader").first
    times = set()
    for _ in range(10):
        times |= set(re.findall(r"The spike at 13:00:([\d.]+)", reader.inner_text()))
        reader.press("ArrowRight")
    assert sorted(map(float, times)) == pytest.approx(TIMES, abs=0.03)
    field = dict(zip(scalp.info.ch_names, negative(scalp, LEFT), strict=True))
    labels = [
        one for one in reader.locator(".sheets > svg > text").all_text_contents() if "-" in one
    ]
    planted = [np.subtract(*map(field.get, label.split("-"))) for label in labels]
    average = np.array(reader.locator("polyline").evaluate_all(HEIGHTS)[: len(labels)])
    downward = average[:, average.shape[1] // 2] - np.median(average, axis=1)
    assert np.corrcoef(planted, downward)[0, 1] > 0.95


def test_dipoles_are_on_the_mri_with_their_direction_and_radius(made, page, scalp):
    (kind,) = json.loads(made.one("*acq-04_desc-spikes_traces.json").read_text())["kinds"]
    average, _, *singles = kind["dipoles"]
    (row, _) = made.table("*acq-04_spikes.tsv").itertuples()
    assert average["radius_mm"] == row.radius_mm
    assert len(singles) == len(made.table("*acq-04_dipoles.tsv")) > 10
    # The current points from the scalp's negative to its positive.
    places = np.array([one["loc"][:3] for one in scalp.info["chs"]])
    axis = negative(scalp, LEFT) @ places
    assert average["direction"] @ axis / np.linalg.norm(axis) > 0.7
    assert f"radius of {row.radius_mm:.0f} mm" in page.inner_text("#spikes")
    assert "MNI305, as in the viewer" in page.inner_text("#spikes")

    page.click("#spikes td a[data-finding]")
    at = json.loads(page.get_attribute("#viewer", "data-millimetres"))
    assert at == pytest.approx([row.mni_x, row.mni_y, row.mni_z], abs=1)
    page.wait_for_function("""() => {
        const { data } = viewer.getContext("2d").getImageData(0, 0, viewer.width, viewer.height);
        return data.filter((red, n) => n % 4 === 0 && !red && data[n + 2] === 255).length > 300;
    }""")


def test_a_link_shows_its_own_map_under_its_own_name_and_takes_the_keyboard(made, page):
    def shown():
        radio = page.locator("[name=layer]:checked")
        assert page.get_attribute("#viewer-overlay", "src") == radio.get_attribute("data-sprite")
        return radio.locator("..").inner_text().strip()

    for acq, sign in ((4, -1), (2, 1)):
        page.click(f"#seizures tr:has-text('acq-0{acq}') a[data-finding]")
        assert shown() == f"Seizures: 1 of task-rest_acq-0{acq}"
        before = json.loads(page.get_attribute("#viewer", "data-millimetres"))
        assert np.sign(before[0]) == sign
    page.keyboard.press("ArrowUp")
    assert json.loads(page.get_attribute("#viewer", "data-millimetres"))[1] == before[1] + 1.5
    page.check("[name=layer][value=spikes]")
    page.goto("about:blank")
    page.go_back()
    assert shown() in ("Seizures", "Spikes")


def test_warnings_name_electrodes_as_the_traces_do_and_give_no_instructions(page):
    assert "In acq-01: T8 is bad" in page.inner_text("#overview")
    assert "T4" not in page.inner_text("#overview") + page.inner_text("#seizures")
    assert for_clinicians(
        "A filter has cut into the 80 Hz. Use --max-frequency 40. It may mislead. Edit the config."
    ) == ("A filter has cut into the 80 Hz. It may mislead.")


def test_what_is_left_out_for_size_is_said_and_linked(made, study, visit, monkeypatch):
    shutil.copytree(made.out, study.out)
    path = study.out / "sub-01.html"
    lesser = [one[0] for one in abridging.OPTIONAL.finditer(path.read_text()) if one[1] > "1"]
    monkeypatch.setattr(abridging, "MAX_BYTES", path.stat().st_size - len("".join(lesser)) + 9000)
    person_page.write_report(study.out, "sub-01")
    assert path.stat().st_size <= abridging.MAX_BYTES
    page = visit(path)
    assert page.locator("#seizures .reader").count() == 3
    assert page.locator("#spikes .reader").count() == 1
    follow(page, "#seizures .cut a")
    assert "acq-01 (none)" in page.inner_text(":target h4")
    assert page.locator(".cut").count() == 0


@pytest.mark.slow
def test_an_eeg_report_prints_whole_in_7_pt_or_more(page):
    assert faults_on_paper(page) == []
