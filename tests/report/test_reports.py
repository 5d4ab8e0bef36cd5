"""The reports, as a browser shows them."""

import re
import shutil

import numpy as np
import pytest
from support import BANDS, edit_json, follow, read, rewrite

from megabnapp import surgical_markers
from megabnapp.analyses.abnormality import verdicts
from megabnapp.report.pages.person_page import write_report
from megabnapp.report.parts.brain_map import ABNORMALITY

MARKERS = ("ma_r", "d_rs", "ac_r", "ac_r_spared")
SCAN_MARKERS = ["distance_mm", "cluster_inside", "d_rs"]


def shown(page):
    return [float(page.get_attribute(f"#plan-{name}", "data-value")) for name in MARKERS]


def download(page, folder, name):
    page.fill("#plan-name", name)
    with page.expect_download() as waiting:
        page.click("#plan-download")
    waiting.value.save_as(folder / waiting.value.suggested_filename)


def test_every_section_is_there(reported, visit):
    expected = {
        "group": "Overview Patients Concordance People Outlying Quality Focus Norms Outcome "
        "Robustness Hubs Consistency Methods",
        "sub-patient02": "Overview On Focus Abnormality Clusters Bands Evidence Hubs Planner "
        "Resection Recordings Quality",
        "sub-control01": "Overview Focus Abnormality Hubs Recordings Quality",
    }
    for name, sections in expected.items():
        page = visit(reported.out / f"{name}.html")
        assert [
            text.split()[0] for text in page.locator("nav a").all_inner_texts()
        ] == sections.split()
        assert "Simulated data" in page.inner_text("header")
    assert "cleanest 20 s" in (reported.out / "logs/methods.md").read_text()
    assert len(list((reported.out / "sub-patient02/figures").glob("*.svg"))) > 10


@pytest.mark.slow
def test_the_planner_equals_python_and_its_plan_comes_back(reported, cohort, study, visit):
    person = "sub-patient02"
    scores = (
        cohort.table("atlas-Lausanne114_abnormality.tsv")
        .query("epoch == 1 and participant_id == @person")["abnormality"]
        .to_numpy()
    )
    cut = cohort.table(f"{person}_atlas-Lausanne114_desc-focus_resection.tsv")
    fractions, page = (
        cut["resected_fraction"].to_numpy().copy(),
        visit(reported.out / f"{person}.html"),
    )

    def check():
        markers = surgical_markers(scores, fractions)
        assert shown(page) == pytest.approx([getattr(markers, name) for name in MARKERS])
        assert float(page.get_attribute("#plan-volume", "data-value")) == pytest.approx(
            fractions @ cut["volume_mm3"] / 1000, rel=1e-4
        )

    def toggled(index):
        fractions[index] = float(fractions[index] <= 0.1)
        check()

    page.click('[data-start="1"]')
    check()
    scanned = cohort.table("desc-focus_markers.tsv").query("participant_id == @person")
    for name in ("distance_mm", "cluster_inside", "d_rs"):
        assert float(page.get_attribute("#plan-focus", f"data-{name}")) == pytest.approx(
            scanned.set_index("resection")[name]["focus"], abs=0.01
        )
    index = list(cut["region"]).index("supramarginal_1-rh")
    page.locator("#plan-map").scroll_into_view_if_needed()
    inside = """(index) => {
        const box = document.querySelector("#plan-map svg").getBoundingClientRect();
        const shape = document.querySelectorAll("#plan-map .regions use")[index], found = [];
        for (let x = box.left; x < box.right; x += 6) for (let y = box.top; y < box.bottom; y += 6)
            if (document.elementFromPoint(x, y) === shape) found.push([x, y]);
        return found[found.length >> 1];
    }"""
    page.mouse.click(*page.evaluate(inside, index))
    toggled(index)
    page.keyboard.press("ArrowRight")
    page.keyboard.press("Space")
    toggled(index + 1)
    page.click("#plan-table th button")
    page.click(f'#plan-table input[value="{fractions.argmax()}"]')
    toggled(fractions.argmax())

    download(page, study.root / "plans" / person / "anat", "my plan")
    study.bids = cohort.bids
    shutil.copytree(cohort.out, study.out)
    flags = [
        "--resection-dir",
        study.root / "plans",
        "--participant-label",
        person,
        "--epoch-length",
        20,
        "--n-epochs",
        2,
    ]
    assert study.run("participant", *flags) == 0
    assert (
        "plan-ma_r" not in (study.out / f"{person}.html").read_text()
    )  # not until the group level
    assert study.run("group", "--no-reports") == 0
    back = study.table("atlas-Lausanne114_markers.tsv").query("resection == 'myplan'").iloc[0]
    assert back[list(MARKERS)].tolist() == pytest.approx(shown(page))
    page.click('[data-start="none"]')
    assert np.isnan(shown(page)).all()


@pytest.mark.slow
def test_random_plans_come_back_with_every_marker(reported, cohort, study, visit, rng):
    person, promised = "sub-patient02", {}
    page = visit(reported.out / f"{person}.html")
    for number, (start, clicks) in enumerate([(0, 0), (1, 0), (0, 3), (1, 6), ("none", 4)]):
        page.click(f'[data-start="{start}"]')
        distance = float(page.get_attribute("#plan-focus", "data-distance_mm"))
        for box in rng.choice(page.locator("#plan-table input").all(), clicks, replace=False):
            adds = (
                not box.is_checked()
                and box.evaluate("b => b.closest('tr').cells[1].innerText") == "0%"
            )
            box.click()
            before, distance = (
                distance,
                float(page.get_attribute("#plan-focus", "data-distance_mm")),
            )
            assert not (adds and distance > before)
        scan = [float(page.get_attribute("#plan-focus", f"data-{name}")) for name in SCAN_MARKERS]
        promised[f"Gruen{number}"] = shown(page), scan
        download(page, study.root / "plans" / person / "anat", f"Grün {number}")
    assert page.inner_text("#plan-saved") == "is saved as Gruen4"

    study.bids = cohort.bids
    shutil.copytree(cohort.out, study.out)
    flags = ["--participant-label", person, "--epoch-length", 20, "--n-epochs", 2, "--no-reports"]
    assert study.run("participant", "--resection-dir", study.root / "plans", *flags) == 0
    assert study.run("group", "--no-reports") == 0
    papers, scans = (
        study.table(f"{stem}_markers.tsv").query("epoch == 1").set_index("resection")
        for stem in ("atlas-Lausanne114", "desc-focus")
    )
    for name, (paper, scan) in promised.items():
        assert papers.loc[name, list(MARKERS)].tolist() == pytest.approx(paper)
        assert scans.loc[name, SCAN_MARKERS].tolist() == pytest.approx(scan, abs=0.002)
    masks = cohort.table("desc-focus_markers.tsv").query("participant_id == @person")
    assert masks[SCAN_MARKERS].to_numpy() == pytest.approx(
        scans.loc[["Gruen0", "Gruen1"], SCAN_MARKERS].to_numpy()
    )


@pytest.mark.slow
def test_after_back_the_planners_ticks_are_the_ones_that_count(reported, visit):
    page = visit(reported.out / "sub-patient02.html")
    page.locator("#plan-table input:not(:checked)").first.check()
    follow(page, "header > a")
    page.go_back()
    ticked = page.locator("#plan-table input:checked").count()
    assert ticked == int(page.inner_text("#plan-n_resected"))


def test_the_planner_has_few_stops_keeps_its_plan_and_gives_a_name_that_is_free(reported, visit):
    page = visit(reported.out / "sub-patient02.html")
    stops = "#planner :is(a, button, input, [tabindex]):not([tabindex='-1'])"
    assert page.locator(stops).count() < 20
    page.focus("#plan-table tbody input")
    for key in ["ArrowDown"] * 60 + ["Space"]:
        page.keyboard.press(key)
    assert page.locator("#plan-table tbody input").nth(60).is_checked()
    page.fill("#plan-name", "Focus")  # the name of one of their masks
    assert page.inner_text("#plan-saved") == "is saved as Focusv2"
    planned = shown(page)
    page.reload()
    assert (shown(page), page.input_value("#plan-name")) == (planned, "Focus")
    assert "as you left it" in page.inner_text("#planner")
    assert "derivatives/resections/sub-patient02/anat/" in page.inner_text("#planner")


@pytest.mark.slow
def test_the_cohort_counts_the_warnings_of_each_report(reported, visit):
    page = visit(reported.out / "group.html")
    rows = [row.split("\t") for row in page.locator("#quality tbody tr").all_inner_texts()]
    assert any(row[-1] != "0" for row in rows)
    for person, *_, count in rows:
        items = visit(reported.out / f"{person}.html").locator("#overview .notice li")
        assert items.count() == int(count)


@pytest.mark.parametrize(
    ("d_rs", "begins"), [(0.3, "Resected regions"), (0.53, "Resected and"), (0.58, "Spared")]
)
def test_a_cards_sentence_follows_its_value_and_not_its_threshold(d_rs, begins):
    assert verdicts._card("d_rs", d_rs, 0.6).sentence.startswith(begins)


@pytest.mark.slow
def test_supplied_norms_are_named_and_an_outlying_control_is_told(study, tabled, visit):
    def spoil(table):
        table.loc[
            (table["participant_id"] == "sub-03") & (table["region"] == "cuneus-lh"), BANDS
        ] = [0.8, *[0.05] * 4]
        return table

    rewrite(tabled[1], spoil)
    edit_json(study.bids / "dataset_description.json", Name="Ward <i>7</i>")
    assert study.run("group", *tabled, "--no-reports") == 0
    write_report(study.out, "sub-03")
    assert "This control is an outlier" in visit(study.out / "sub-03.html").inner_text("#overview")
    norms, study.out = study.out / "group", study.root / "other"
    assert study.run("group", *tabled, "--norms", norms, "--participant-label", *range(31, 38)) == 0
    text = visit(study.out / "sub-31.html").inner_text("#overview")
    assert re.search("The norms are of (29|30) controls, from “Ward <i>7</i>”", text)
    assert "This table's are fitted" in visit(study.out / "group.html").inner_text("#overview")


def test_a_left_focus_is_drawn_on_the_left_and_text_stays_text(study, tabled, visit):
    nasty = "<img src=x onerror=alert(1)>\"'&"
    rewrite(
        study.bids / "participants.tsv",
        lambda table: table.assign(site=table["site"].mask(table.index == 31, "</script>" + nasty)),
    )
    folder = study.bids / "derivatives/resections/sub-31/anat"
    folder.mkdir(parents=True)
    (folder / f"sub-31_label-resection_desc-={nasty}_regions.tsv").write_text("region\ninsula-rh\n")
    assert study.run("group", *tabled, "--participant-label", *range(25, 32)) == 0
    assert "</script>" + nasty in visit(study.out / "group.html").inner_text("main")
    assert study.table("*_markers.tsv")["resection"].iloc[-1] == "'=" + nasty
    page = visit(study.out / "sub-31.html")
    assert "=" + nasty in page.locator(".start h4").all_inner_texts()

    assert page.inner_text("#plan-table tbody td").strip() == "left insula"
    assert "insula" not in page.inner_text(".lead")  # five controls reach as much
    peak = page.locator("#overview-map .regions use").nth(
        list(read(tabled[1])["region"]).index("insula-lh")
    )
    assert peak.get_attribute("fill") == ABNORMALITY.stops[-1]
    whole, part = page.locator("#overview-map svg").bounding_box(), peak.bounding_box()
    assert part["x"] + part["width"] < whole["x"] + whole["width"] / 2
    assert whole["y"] + whole["height"] < 800
    assert page.evaluate(
        "[...document.querySelectorAll('#captions text')].filter(t => t.textContent == "
        "'L').every(t => t.getAttribute('x') < 500)"
    )


@pytest.mark.slow
def test_the_released_cohort_and_a_plan_for_it(study, data, visit):
    study.bids = data / "owen2023"
    flags = ["--table", study.bids / "regions.tsv", "--participant-label", "02", "15", "27", "30"]
    assert study.run("group", *flags) == 0
    assert "published by Owen" in visit(study.out / "group.html").inner_text("main")
    page = visit(study.out / "sub-27.html")
    assert shown(page) == pytest.approx([5.947, 0.097, 16.38, 19.58], abs=0.006)
    page.click('#plan-table input[value="3"]')
    download(page, study.root / "plans/sub-27/anat", "more")
    assert study.run("group", *flags, "--resection-dir", study.root / "plans", "--no-reports") == 0
    assert study.table("*_markers.tsv").query("resection == 'more'").iloc[0][
        list(MARKERS)
    ].tolist() == pytest.approx(shown(page))


@pytest.mark.slow
def test_the_real_recordings_report(study, data, visit):
    study.bids = data / "real-bids"
    assert (
        study.run(
            "participant",
            "--participant-label",
            "neuromag",
            "--template-anatomy",
            "--epoch-length",
            20,
        )
        == 0
    )
    text = visit(study.out / "sub-neuromag.html").inner_text("main")
    assert "78 head-shape points" in text
    assert "MEG 2443 (marked in channels.tsv)" in text
