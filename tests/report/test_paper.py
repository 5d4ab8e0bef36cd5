"""Reports on A4, and figures for a journal."""

import re
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest
from pdfminer.high_level import extract_pages, extract_text
from printing import faults_on_paper, letters, size_of
from sklearn.metrics import roc_auc_score
from support import read

from megabnapp.report.parts.paper import _path

pytestmark = pytest.mark.slow


def texts(path):
    return [one.text for one in ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}text")]


@pytest.mark.parametrize("name", ["sub-patient01", "sub-control01", "group"])
def test_a_meg_report_prints_whole_in_7_pt_or_more(reported, visit, name):
    assert faults_on_paper(visit(reported.out / f"{name}.html")) == []


def test_the_check_of_paper_sees_small_text_and_a_table_that_is_too_wide(reported, visit):
    page = visit(reported.out / "sub-control01.html")
    page.add_style_tag(content="td.long { white-space: nowrap }")
    faults = faults_on_paper(page)
    assert any("Overview" in one or "Quality" in one or "Anatomy" in one for one in faults)
    assert any(one.startswith("<table") for one in faults)


def test_each_figure_has_a_columns_width_words_a_caption_and_its_table(reported):
    found = [
        *reported.out.glob("group/figures/*.pdf"),
        reported.one("sub-patient01_markers_figure.pdf"),
    ]
    assert {path.stem.split("_")[1] for path in found} >= {
        "abnormality-norms", "markers", "overlap", "focus-markers", "hubs-norms", "hubs-markers",
    }  # fmt: skip
    for path in found:
        (sheet,) = extract_pages(path, laparams=None)
        assert round(sheet.width / 72 * 25.4) in (85, 175)
        assert min(map(size_of, letters(sheet))) >= 7
        assert all(one.x0 >= 0 and one.x1 <= sheet.width for one in letters(sheet)), path
        words = texts(path.with_suffix(".svg"))
        assert "simulated" in words
        assert not [one for one in words if "_" in one]
        assert path.with_suffix(".txt").read_text().endswith("All data are simulated.\n")
        assert len(read(path.with_suffix(".tsv")))


def test_the_figures_of_the_released_cohort_show_its_published_aucs(study, data):
    study.bids = data / "owen2023"
    assert study.run("group", "--table", study.bids / "regions.tsv") == 0
    figure = study.one("group_markers_figure.svg")
    published = {"ma_r": "0.842", "d_rs": "0.700", "ac_r_spared": "0.725"}
    assert re.findall(r"AUC (\S+)", " ".join(texts(figure))) == list(published.values())
    assert "AUC 0.842" in extract_text(figure.with_suffix(".pdf"))
    table = read(figure.with_suffix(".tsv"))
    for (name, auc), sign in zip(published.items(), (1, -1, 1), strict=True):
        assert f"{roc_auc_score(table['seizure_free'], sign * table[name]):.3f}" == auc
    counts = [int(one) for one in texts(study.one("group_overlap_figure.svg")) if one.isdigit()]
    assert (sum(counts[::2]), sum(counts[1::2])) == (12, 20)
    assert {"5.95, passes", "0.10, passes", "19.58, passes"} <= set(
        texts(study.one("sub-27_markers_figure.svg"))
    )


@pytest.mark.parametrize("flags", [["--reports-only"], ["--force", "--no-reports"]])
def test_a_caption_that_was_edited_is_set_aside_and_the_rest_goes(reported, study, flags):
    shutil.copytree(reported.out, study.out)
    study.bids = reported.bids
    study.one("group_markers_figure.txt").write_text("My own words.")
    assert study.run("group", *flags) == 0
    kept = [one for one in (study.out / "earlier").rglob("*") if one.is_file()]
    assert [one.read_text() for one in kept] == ["My own words."]
    assert bool(list(study.out.glob("group/figures/*"))) == (flags == ["--reports-only"])


def test_a_regions_outline_is_the_same_in_a_figure_as_on_the_page():
    corners = _path("M10 20l5 0 0 5.5 -5 0zM1 1l1 0 0 1z").to_polygons()
    assert corners[0] == pytest.approx(
        np.array([[10, 20], [15, 20], [15, 25.5], [10, 25.5], [10, 20]])
    )
    assert len(corners) == 2
