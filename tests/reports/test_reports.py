"""The reports, as a browser shows them."""

import shutil

import numpy as np
import pytest
from support import read, rewrite

from megabnapp import surgical_markers
from megabnapp.reports.brain_map import ABNORMALITY

MARKERS = ("ma_r", "d_rs", "ac_r", "ac_r_spared")


def shown(page):
    return [float(page.get_attribute(f"#plan-{name}", "data-value")) for name in MARKERS]


def download(page, folder, name):
    page.fill("#plan-name", name)
    with page.expect_download() as waiting:
        page.click("#plan-download")
    waiting.value.save_as(folder / waiting.value.suggested_filename)


def test_every_section_is_there(reported, visit):
    expected = {
        "group": "Overview People Quality Norms Outcome Robustness Focus Hubs Consistency Methods",
        "sub-patient02": "Overview On Clusters Bands Evidence Planner Focus Hubs Resection Quality",
        "sub-control01": "Overview Focus Hubs Quality",
    }
    for name, sections in expected.items():
        page = visit(reported.out / f"{name}.html")
        assert [
            text.split()[0] for text in page.locator("nav a").all_inner_texts()
        ] == sections.split()
        assert "Simulated data" in page.inner_text("header")
    assert "cleanest 20 s" in (reported.out / "logs/methods.md").read_text()
    assert len(list((reported.out / "sub-patient02/figures").glob("*.svg"))) > 10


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
    assert "Planner" not in (study.out / f"{person}.html").read_text()
    assert study.run("group", "--no-reports") == 0
    back = study.table("atlas-Lausanne114_markers.tsv").query("resection == 'myplan'").iloc[0]
    assert back[list(MARKERS)].tolist() == pytest.approx(shown(page))
    page.click('[data-start="none"]')
    assert np.isnan(shown(page)).all()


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
