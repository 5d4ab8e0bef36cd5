"""What a surgical meeting needs of a report: the MRI, plain names, one page, and nobody's face."""

import base64
import io
import json
import re
import shutil
from datetime import UTC, date, datetime

import mne
import nibabel as nib
import numpy as np
import pytest
from PIL import Image
from support import read

from megabnapp.anatomy import template
from megabnapp.anatomy.atlas_files import bundled, read_aal
from megabnapp.anatomy.atlas_names import BUNDLED
from megabnapp.anatomy.boundaries import without_face
from megabnapp.anatomy.freesurfer import FreeSurfer
from megabnapp.anatomy.geometry import transform
from megabnapp.anatomy.region_names import spoken
from megabnapp.report.parts import quality_charts
from megabnapp.simulation import bids


def axial_plane(page):
    """The pixels of the viewer's third plane, which is as wide as the second."""
    uri = page.evaluate("document.getElementById('viewer').toDataURL()")
    image = Image.open(io.BytesIO(base64.b64decode(uri.partition(",")[2]))).convert("RGB")
    wide, long, _ = json.loads(page.text_content("#viewer-data"))["shape"]
    return np.array(image, int)[:, -round(image.width * wide / (2 * wide + long)) :]


def cross_hair(page):
    return np.array(json.loads(page.get_attribute("#viewer", "data-millimetres")))


@pytest.mark.parametrize("side", [-1, 1], ids=["left", "right"])
def test_a_planted_focus_shows_on_its_side_in_the_viewer(reported, cohort, visit, side):
    truth = read(cohort.bids / "sourcedata/planted_foci.tsv").set_index("participant_id")
    person = truth["moment_nam"][side * truth["mni_x"] > 15].idxmax()
    page = visit(reported.out / f"{person}.html")
    page.click('#findings a[data-layer="focus"]')
    page.wait_for_function("document.getElementById('viewer-overlay').complete")
    page.check('input[name="layer"][value=""]')
    bare = axial_plane(page)
    page.check('input[name="layer"][value="focus"]')
    columns = np.nonzero(np.abs(axial_plane(page) - bare).max(axis=2) > 40)[1]
    assert len(columns) > 50
    assert side * (np.median(columns) / bare.shape[1] - 0.5) > 0.1
    first = read(next(reported.out.glob(f"{person}/meg/*_foci.tsv"))).iloc[0]
    peak = first[["x", "y", "z"]].to_numpy(float)
    assert np.linalg.norm(cross_hair(page) - peak) < 20
    page.click(f'#focus a[data-finding="{first["vertex"]}"]')
    assert np.linalg.norm(cross_hair(page) - peak) < 2


def test_the_outline_is_where_the_mask_is_and_paper_gets_stills(reported, cohort, visit):
    page = visit(reported.out / "sub-patient01.html")
    scene = json.loads(page.text_content("#viewer-data"))
    outline = scene["outlines"][0]
    middle = np.add(outline["corner"], np.subtract(outline["shape"], 1) / 2)
    given = nib.load(next(cohort.bids.glob("derivatives/resections/sub-patient01/*/*n_mask.nii*")))
    inside = transform(given.affine, np.argwhere(given.get_fdata() > 0.5))
    expected = (inside.min(0) + inside.max(0)) / 2
    assert transform(np.array(scene["affine"]), middle) == pytest.approx(expected, abs=2)

    page.click('#findings a[data-layer="focus"]')
    columns = np.nonzero((axial_plane(page) == (60, 190, 255)).all(axis=2))[1]
    assert np.sign(columns.mean() / axial_plane(page).shape[1] - 0.5) == np.sign(expected[0])
    assert "The MIT License" in page.text_content("#mri")
    assert not page.is_visible(".stills img")
    page.emulate_media(media="print")
    assert page.is_visible(".stills img")
    assert not page.is_visible("#viewer")


@pytest.mark.slow
def test_the_first_screen_is_one_printed_page_without_codes(reported, visit):
    for path in reported.out.glob("sub-patient*.html"):
        page = visit(path)
        assert not re.search(r"\w-[lr]h\b", page.inner_text("main"))
        page.evaluate(
            "document.querySelectorAll('main > :not(#overview)').forEach(e => e.remove())"
        )
        page.evaluate("document.querySelector('footer').remove()")
        assert len(re.findall(rb"/Type /Page\b", page.pdf(format="Letter"))) == 1


@pytest.mark.slow
def test_the_first_screen_says_what_the_table_of_findings_does(reported, visit):
    seen = set()
    for path in sorted(reported.out.glob("sub-*.html"))[4:]:
        table = read(reported.out / path.stem / f"{path.stem}_findings.tsv")
        found = table[table["stands_out"] == 1].drop_duplicates("method")
        names = list(found["side"] + " " + found["lobe"])
        page = visit(path)
        page.set_viewport_size({"width": 1280, "height": 720})
        assert sorted(page.locator("#findings b").all_inner_texts()) == sorted(names)
        assert {one.lower() for one in page.locator(".lead b").all_inner_texts()} == set(names)
        assert page.inner_text(".lead").startswith("Nothing is found") == found.empty
        for card in page.locator("#overview .card").all():
            assert card.bounding_box()["y"] + card.bounding_box()["height"] < 720
        for vertex in found["vertex"][found["method"] == "focus"]:
            assert (
                page.locator(f'#focus table a[data-finding="{vertex:.0f}"]').count()
                or "control" in path.name
            )
        seen.add(found.empty)
    assert seen == {True, False}


def test_the_viewer_moves_by_keyboard_and_the_planner_fits_a_projector(reported, visit):
    page = visit(reported.out / "sub-patient01.html")
    before = cross_hair(page)
    page.focus("#viewer")
    for key in ("ArrowRight", "ArrowRight", "ArrowDown", "PageUp"):
        page.keyboard.press(key)
    assert cross_hair(page) - before == pytest.approx([3, -1.5, 1.5])
    assert page.locator("#planner .overview").bounding_box()["height"] < 720


def test_paper_has_folded_tables_headings_and_readable_warnings(reported, visit):
    page = visit(
        next(
            p
            for p in reported.out.glob("sub-p*.html")
            if "may be chance</summary>" in p.read_text()
        )
    )
    assert not page.is_visible("#clusters details table")
    page.emulate_media(media="print")
    page.evaluate("window.dispatchEvent(new Event('beforeprint'))")
    assert page.is_visible("#clusters details table")
    style = "e => getComputedStyle(e, '::after').content"
    assert page.locator("#plan-table th").first.evaluate(style) == '"Region"'
    assert page.locator(".notice").first.evaluate("e => getComputedStyle(e).fontSize") == "12px"


def test_a_findings_extent_is_on_the_users_own_t1w(cohort):
    for path in (paths := list(cohort.out.glob("sub-patient*/anat/*focusfinding_dseg.nii.gz"))):
        person = path.parts[-3]
        image, given = nib.load(path), nib.load(next(cohort.bids.glob(f"{person}/anat/*T1w.nii*")))
        assert (image.shape, "space-T1w" in path.name) == (given.shape, True)
        assert image.affine == pytest.approx(given.affine, abs=1e-3)
        first = cohort.table(f"{person}_findings.tsv").query("method == 'focus'").iloc[0]
        inside = transform(image.affine, np.argwhere(image.get_fdata() == 1))
        assert np.linalg.norm(inside - first[["x", "y", "z"]].to_numpy(float), axis=1).min() < 3
    assert len(paths) >= 2


def test_every_bundled_region_has_a_name_of_its_own(aal):
    assert spoken("supramarginal_2-lh") == "left supramarginal gyrus, part 2"
    assert spoken("Temporal_Pole_Sup_R") == "right superior temporal pole"
    assert spoken("my_parcel-lh") == "my_parcel-lh"
    for regions in [*(bundled(name).regions for name in BUNDLED), read_aal(aal).regions]:
        names = set(map(spoken, regions))
        assert len(names) == len(regions)
        assert all(name.startswith(("left ", "right ")) for name in names)


def test_the_face_is_left_out_of_the_scalp_and_the_ears_are_not():
    skull = template.surface("inner_skull-bem").vertices
    scalp = template.surface("head").vertices
    left, nasion, right = template.fiducials_mm()
    kept = without_face(scalp, skull)
    distances = [np.linalg.norm(kept - place, axis=1).min() for place in (left, nasion, right)]
    assert max(distances[::2]) < 8 < 15 < distances[1]
    assert not ((kept[:, 1] > 40) & (kept[:, 2] < nasion[2])).any()


@pytest.mark.slow
def test_no_picture_of_a_real_head_reaches_beyond_the_skull(study, data):
    folder = data / "freesurfer/sample_ecog"
    masks = study.bids / "derivatives/resections/sub-01/anat"
    masks.mkdir(parents=True)
    (study.bids / "sub-01").mkdir()
    anatomy = FreeSurfer(folder)
    ball = bids.blob(anatomy.centre_mm + np.array([-30, 45, -20]), 15)
    nib.save(nib.Nifti1Image(ball.data, ball.affine), masks / "sub-01_label-resection_mask.nii")
    config = study.config(f'[subjects.01]\nfreesurfer = "{folder}"')
    assert study.run("participant", *config) == 0, study.said
    picture = np.load(study.one("*_picture.npz"))
    shown = transform(picture["affine"], np.argwhere(picture["grey"] > 0))
    reference = nib.load(folder / "mri/brainmask.mgz")
    brain = transform(reference.affine, np.argwhere(reference.get_fdata() > 0))
    assert len(shown) * 1.5**3 > 1e6
    assert (shown.min(0) > brain.min(0) - 6).all()
    assert (shown.max(0) < brain.max(0) + 6).all()
    planes = np.load(study.one("*_slices.npz"))
    assert not planes["before"][~planes["brain"]].any()
    assert 0.1 < planes["brain"].mean() < 0.45


def test_planes_of_format_1_show_only_what_is_near_the_mask():
    mask = np.zeros((3, 220, 220), np.uint8)
    mask[:, 100:110, 100:110] = 255
    figure = quality_charts.mask_on_mri({"mask": mask, "before": np.full_like(mask, 200)})
    assert [np.count_nonzero(plot.images[0].get_array()) for plot in figure.axes] == [34**2] * 3


def test_no_name_or_date_of_a_header_is_written(study, head, rest, rng):
    raw = bids.make_raw(head, rest, rng)
    raw.info["subject_info"] = {
        "first_name": "Quentina",
        "last_name": "Zyxwell",
        "his_id": "MRN55012",
        "birthday": date(1961, 7, 23),
    }
    raw.info["experimenter"] = raw.info["description"] = "Zyxwell"
    raw.set_meas_date(datetime(2011, 3, 19, tzinfo=UTC))
    raw.set_annotations(mne.Annotations([2], [1], ["BAD Zyxwell coughs"]))
    bids.write_recording(study.bids, "sub-01_task-rest", raw)
    assert study.run("participant", "--template-anatomy", "--epoch-length", 20) == 0
    assert study.run("group") == 0
    written = [path for path in study.out.rglob("*") if path.is_file()]
    assert len(written) > 30
    secrets = rb"Quentina|Zyxwell|MRN55012|1961-?07-?23|2011-?03-?19|\b1300492800\b"
    assert [path.name for path in written if re.search(secrets, path.read_bytes())] == []


@pytest.mark.slow
def test_a_persons_own_figures_are_drawn_once(reported, cohort, study):
    shutil.copytree(reported.out, study.out)
    study.bids = cohort.bids
    figure = study.out / "sub-patient01/figures/sub-patient01_task-rest_head.svg"
    drawn = figure.stat().st_mtime_ns
    assert (
        study.run(
            "group",
            "--force",
            "--atlas",
            "Lausanne114",
            "--participant-label",
            "patient01",
            "--norms",
            cohort.out / "group",
        )
        == 0
    )
    assert figure.stat().st_mtime_ns == drawn
    figure.write_text("<svg>of another release</svg>")
    assert study.run("group", "--reports-only") == 0
    assert "another release" not in figure.read_text()
