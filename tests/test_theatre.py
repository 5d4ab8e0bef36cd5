"""The manual's way from an EDF and a DICOM T1 to the export, for a simulated patient."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pydicom
import pytest
import SimpleITK
from dicom_files import write_dicom
from marked import patch_at, spikes
from patient_folder import Patient, other_eeg
from scipy import ndimage
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation
from support import SFREQ, assert_valid_bids, contents, snapshot
from unmarked import LEFT, RIGHT, TIMES, negative, seizure

from megabnapp.anatomy import template
from megabnapp.anatomy.freesurfer import FreeSurfer
from megabnapp.anatomy.geometry import Volume, transform
from megabnapp.simulation import bids
from megabnapp.workflows.export import command

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("theatre")]
MANUAL = Path(__file__).parents[1] / "docs/theatre.md"
# The head lies turned and off the scanner's centre, so that a lost frame shows.
SEAT = nib.affines.from_matvec(
    Rotation.from_euler("xz", [9, 6], degrees=True).as_matrix(), [7, 21, -12]
)
TAGS = {"FrameOfReferenceUID": "1.2.826.0.3", "PatientID": "4711093", "PatientName": "Müller^Erika"}
TAGS |= {
    "SpecificCharacterSet": "ISO_IR 100",
    "ScanningSequence": ["GR", "IR"],
    "InversionTime": 900,
}
AXES = {
    "axial": np.diag([-1.0, -1, 1]),
    "sagittal": np.array([[0, 0, 1.0], [-1, 0, 0], [0, -1, 0]]),
    "oblique": Rotation.from_euler("xy", [20, -12], degrees=True).as_matrix()
    @ np.diag([-1, -1, 1]),
}


def t1(plane="axial", seat=SEAT):
    """The template's brain, in voxels of three sizes."""
    shape, axes = np.array([160, 176, 150]), AXES[plane] * [1.3, 1.2, 1.4]
    affine = nib.affines.from_matvec(
        axes, transform(SEAT, np.array([0, -18, 10])) - axes @ shape / 2
    )
    return template.brain_image().moved(seat).resampled(Volume(np.empty(shape), affine))


def save(path, volume):
    nib.save(nib.Nifti1Image(volume.data, volume.affine), path)


@pytest.fixture(scope="module")
def case(tmp_path_factory, scalp, microvolts):
    """A right seizure and left spikes. Both plans and the contacts are left temporal."""
    made, n = Patient(tmp_path_factory.mktemp("theatre")), 120 * SFREQ
    root = made.root
    signals = other_eeg(microvolts, 1, 3) + 90 * spikes(negative(scalp, LEFT), TIMES, n)
    signals += 70 * seizure(negative(scalp, RIGHT), 81, n)
    made.edf("monday.edf", signals, [(80, 31, "seizure"), *((time, 0, "spike") for time in TIMES)])
    write_dicom(root / "t1_dicom", t1(), **TAGS)
    place = patch_at(scalp, LEFT)[1]
    save(root / "small.nii.gz", bids.blob(transform(SEAT, place), 14))
    lobe = ("superiortemporal", "middletemporal", "inferiortemporal", "fusiform", "bankssts")
    (root / "wide.tsv").write_text("region\n" + "".join(f"{name}-lh\n" for name in lobe))
    points = transform(SEAT, place + np.outer(range(8), [3.5, 0, 0]))
    contacts = pd.DataFrame(points.round(1), [f"T'{n}" for n in range(8, 0, -1)], list("xyz"))
    contacts.rename({"T'1": "Mustermann 1"}).to_csv(root / "contacts.csv", index_label="name")
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    for block in re.findall(r"```sh\n(.*?)```", MANUAL.read_text(), re.S):
        subprocess.run(
            ["bash", "-ec", block], check=True, cwd=root, env=os.environ | {"PATH": path}
        )
    made.bids, made.out = root / "case17/bids", root / "case17/derivatives"
    return made


def export(case, to, *words):
    return command.main([str(word) for word in (case.out, "--to", to, *words)])


def extent_mm(path, value=1):
    image = nib.load(path)
    return transform(image.affine, np.argwhere(image.get_fdata() == value))


def segments_mm(path):
    """By label, each voxel's centre in RAS, as the standard defines it from the file's own tags."""
    seg, found = pydicom.dcmread(path), {}
    (shared,) = seg.SharedFunctionalGroupsSequence
    axes = np.reshape(shared.PlaneOrientationSequence[0].ImageOrientationPatient, (2, 3))
    steps = axes[::-1] * np.array(shared.PixelMeasuresSequence[0].PixelSpacing)[:, None]
    for frame, pixels in zip(seg.PerFrameFunctionalGroupsSequence, seg.pixel_array, strict=True):
        lps = frame.PlanePositionSequence[0].ImagePositionPatient + np.argwhere(pixels) @ steps
        own = frame.get("SegmentIdentificationSequence")  # which is shared, if there is only one
        number = own[0].ReferencedSegmentNumber if own else 1
        found.setdefault(number, []).append(lps * [-1, -1, 1])
    return {one.SegmentLabel: np.vstack(found[one.SegmentNumber]) for one in seg.SegmentSequence}


def burned_volume(folder):
    image = SimpleITK.ReadImage(SimpleITK.ImageSeriesReader.GetGDCMSeriesFileNames(str(folder)))
    axes = np.reshape(image.GetDirection(), (3, 3)) * image.GetSpacing()
    affine = np.diag([-1, -1, 1, 1]) @ nib.affines.from_matvec(axes, image.GetOrigin())
    return Volume(SimpleITK.GetArrayFromImage(image).T, affine)


def errors_in(path):
    if not shutil.which("dciodvfy"):
        pytest.skip("Debian's dicom3tools is not installed")
    said = subprocess.run(["dciodvfy", path], capture_output=True, text=True, errors="replace")
    return [line for line in said.stderr.splitlines() if line.startswith("Error")]


def test_the_first_screen_compares_the_plans_and_says_what_the_contacts_miss(case, visit):
    page = visit(case.out / "sub-01.html")
    assert "Performed" not in page.inner_text("main")
    assert "resected" not in page.inner_text("#overview")
    assert page.locator("#plans th").all_inner_texts()[1:] == [
        "Plan “small”",
        "Plan “wide”",
        "Implantation",
    ]
    rows = {
        row.split(",")[0]: row.split("\t")[1:]
        for row in page.locator("#plans tbody tr").all_inner_texts()
    }
    assert all(re.fullmatch(r"0%, \d\d mm away", cell) for cell in rows["Seizures"][:2])
    assert rows["Seizures"][2].startswith("missed")
    small, wide = (int(cell[:-1]) for cell in rows["Spikes"][:2])
    extent = extent_mm(case.one("*spikesfinding_dseg.nii.gz"))
    ball = extent_mm(case.root / "small.nii.gz")
    assert small == pytest.approx(100 * np.mean(KDTree(ball).query(extent)[0] < 1), abs=12)
    assert 0 < small < wide
    assert "The contacts sample 1 of the 2 findings" in page.inner_text(".lead")
    assert page.locator("#findings-map .contact[cx]").count() >= 2
    assert all(float(one.get_attribute("cx")) < 500 for one in page.locator("circle.contact").all())

    found = case.table("*_findings.tsv").query("method == 'spikes'").iloc[0]
    contacts = pd.read_csv(case.root / "contacts.csv", index_col="name")
    apart = np.linalg.norm(contacts - found[["x", "y", "z"]].astype(float), axis=1)
    assert (found["contact"], found["contact_mm"]) == (
        contacts.index[apart.argmin()],
        pytest.approx(apart.min(), abs=0.1),
    )
    page.click("#plans tr:has-text('Spikes') a")
    at = json.loads(page.get_attribute("#viewer", "data-millimetres"))
    assert at == pytest.approx(contacts.loc[found["contact"]].tolist(), abs=1)


def test_the_planner_needs_no_controls_and_its_plan_comes_back(case, tmp_path, capsys, visit):
    page = visit(case.out / "sub-01.html")
    page.click('[data-start="none"]')
    for box in page.locator("#plan-table tr:has-text('right') input").all()[:3]:
        box.check()
    promised = re.search(r"\d+%", page.inner_text(".target[data-method=seizures]"))[0]
    with page.expect_download() as waiting:
        page.click("#plan-download")
    waiting.value.save_as(plan := tmp_path / waiting.value.suggested_filename)
    shutil.copytree(case.root / "case17", tmp_path / "patient")
    shutil.copy(case.root / "small.nii.gz", named := tmp_path / "Erika Mustermann.nii.gz")
    patient = Patient(tmp_path, capsys)
    assert patient.command("--plan", plan, named) == 0
    page = visit(patient.out / "sub-01.html")
    headings = page.locator("#plans th").all_inner_texts()
    cells = page.locator("#plans tbody tr").first.locator("td").all_inner_texts()
    assert cells[headings.index("Plan “plan1”")] == promised
    assert "Erika Mustermann.nii.gz is the plan plan2" in patient.said
    patient.assert_nameless()
    assert_valid_bids(patient.bids)
    before = contents(patient.bids)
    assert patient.command("--plan", named, "--implant", case.root / "contacts.csv") == 0
    assert contents(patient.bids) == before

    later = shutil.copy(plan, str(plan).replace("plan1", "plan2"))  # which is the mask's code
    text = (case.root / "contacts.csv").read_text().replace("T'8", "ERIKA8")
    (tmp_path / "named.csv").write_text(text)
    assert (
        patient.command("--plan", later, "--implant", tmp_path / "named.csv", "--no-reports") == 0
    )
    assert "is the plan plan3" in patient.said
    assert patient.table("*_contacts.tsv")["contact"].tolist()[:2] == ["contact 1", "T'7"]


def test_a_new_t1_does_not_inherit_what_was_placed_on_the_last(case, tmp_path, capsys):
    shutil.copytree(case.root / "case17", tmp_path / "patient")
    patient = Patient(tmp_path, capsys)
    (patient.bids / "sub-01/anat/sub-01_T1w.nii.gz").unlink()
    for pattern in ("*desc-small_mask.nii.gz", "*_electrodes.tsv"):
        (path,) = patient.bids.rglob(pattern)
        assert patient.command("--t1w", case.root / "t1_dicom") == 64
        assert f"{path.name}: came with an earlier T1" in patient.said
        path.unlink()


def test_on_the_template_plans_and_contacts_are_carried_and_nothing_is_exported(
    case, tmp_path, capsys
):
    shutil.copytree(case.root / "case17", tmp_path / "patient")
    patient = Patient(tmp_path, capsys)
    assert patient.command("--anatomy", "template", "--no-reports") == 0
    own, carried = (
        one.table("*_contacts.tsv")[["x", "y", "z"]].to_numpy() for one in (case, patient)
    )
    to_305 = np.linalg.inv(SEAT @ template.MNI305_TO_152)
    assert carried == pytest.approx(transform(to_305, own), abs=1.5)
    taken = [
        one.table("*_desc-small_resection.tsv")["resected_fraction"] for one in (case, patient)
    ]
    assert taken[1].tolist() == pytest.approx(taken[0].tolist(), abs=0.03)
    assert export(patient, tmp_path / "to") == 65
    assert "was analysed on the template" in capsys.readouterr().err
    assert not (tmp_path / "to").exists()


@pytest.mark.parametrize("kind", [*AXES, "enhanced"])
def test_the_export_lies_where_the_niftis_do(case, tmp_path, kind):
    volume, to = t1("sagittal" if kind == "enhanced" else kind), tmp_path / "to"
    order = range(149, -1, -1) if kind == "enhanced" else None
    source = write_dicom(tmp_path / "t1", volume, order=order, enhanced=kind == "enhanced", **TAGS)
    before = snapshot(source), snapshot(case.out)
    assert export(case, to, "--dicom", source) == 0
    assert (snapshot(source), snapshot(case.out)) == before

    segments, burned = segments_mm(to / "findings_seg.dcm"), burned_volume(to / "burned")
    assert [re.match(r"\w+: \w+", label)[0] for label in segments] == [
        "Seizures: right", "Spikes: left", "Plan: small", "Plan: wide",
    ]  # fmt: skip
    slices = [pydicom.dcmread(path) for path in sorted((to / "burned").iterdir())]
    values = map(int, re.findall(r"(\d+) = ", slices[0].ImageComments))
    truths = [case.one(f"*{method}finding_dseg.nii.gz") for method in ("seizures", "spikes")]
    truths.append(case.root / "small.nii.gz")
    outlined = transform(burned.affine, np.argwhere(burned.data > volume.data.max() + 1))
    for (label, own), value, path in zip(segments.items(), values, truths, strict=False):
        truth, drawn = extent_mm(path), transform(burned.affine, np.argwhere(burned.data == value))
        assert KDTree(truth).query(np.vstack([own, drawn]), p=np.inf)[0].max() < 1.4
        assert np.quantile(KDTree(own).query(truth)[0], 0.98) < 1.4
        assert np.linalg.norm(own.mean(axis=0) - truth.mean(axis=0)) < 0.5
        assert np.abs(np.ptp(drawn, axis=0) - np.ptp(truth, axis=0)).max() < 4 or "Plan" in label
        right_mm = transform(np.linalg.inv(SEAT), drawn)[:, 0]
        assert (np.sign(right_mm) == (1 if "right" in label else -1)).all()
    untouched = burned.data <= volume.data.max() + 1
    assert len(outlined) < 0.02 * untouched.size
    assert burned.data[untouched] == pytest.approx(
        np.rint(volume.resampled(burned, 0).data)[untouched]
    )

    seg, original = (
        pydicom.dcmread(to / "findings_seg.dcm"),
        pydicom.dcmread(next(source.iterdir())),
    )
    for one in (seg, *slices):
        for tag in ("PatientName", "PatientID", "StudyInstanceUID", "FrameOfReferenceUID"):
            assert one.get(tag) == original.get(tag)
        assert one.ImageType[0] == "DERIVED"
        assert one.SeriesDescription.startswith("RESEARCH ONLY")
    assert slices[0].WindowWidth == burned.data.max()
    assert len({one.SeriesInstanceUID for one in (seg, original, *slices)}) == 3
    assert len({one.SOPInstanceUID for one in (seg, original, *slices)}) == 2 + 150
    assert errors_in(to / "findings_seg.dcm") == errors_in(to / "burned/0075.dcm") == []
    assert errors_in(next(source.iterdir()))  # so the check can fail


def test_the_markups_need_no_dicom_and_are_the_findings_places_in_lps(case, tmp_path):
    assert export(case, tmp_path) == 0
    assert [path.name for path in tmp_path.iterdir()] == ["targets.mrk.json"]
    assert contents(tmp_path) == contents(case.root / "theatre", "*.json")
    (listed,) = json.loads((tmp_path / "targets.mrk.json").read_text())["markups"]
    found = case.table("*_findings.tsv").query("recording == 'all'").set_index("method")
    places = found.loc[["seizures", "spikes"], ["x", "y", "z"]].to_numpy() * [-1, -1, 1]
    assert listed["coordinateSystem"] == "LPS"
    assert [one["position"] for one in listed["controlPoints"]] == places.tolist()


@pytest.mark.parametrize("fault", ["shifted", "turned", "another contrast", "another brain"])
def test_a_series_that_is_not_the_analysed_t1_is_refused(case, tmp_path, capsys, rng, fault):
    moved = {
        "shifted": nib.affines.from_matvec(np.eye(3), [0, 1.5, 0]),
        "turned": nib.affines.from_matvec(Rotation.from_euler("x", 3, degrees=True).as_matrix()),
    }
    volume = t1(seat=SEAT @ moved.get(fault, np.eye(4)))
    data = volume.data
    if fault == "another contrast":
        data = np.where(data > 20, data.max() - data, 0)
    if fault == "another brain":
        warp = ndimage.gaussian_filter(rng.normal(0, 120, (3, *data.shape)), (0, 6, 6, 6))
        data = ndimage.map_coordinates(data, np.indices(data.shape) + warp, order=1)
    source = write_dicom(tmp_path / "t1", Volume(data, volume.affine), **TAGS)
    assert export(case, tmp_path / "to", "--dicom", source) == 65
    assert "is not the T1 that was analysed" in capsys.readouterr().err
    assert not (tmp_path / "to").exists() or not any((tmp_path / "to").iterdir())


def test_a_real_t1_is_known_again_beside_freesurfers_and_its_mirror_image_is_not(study, data):
    folder = data / "freesurfer/sample_ecog"
    anatomy = FreeSurfer(folder)
    bids.write_mask(study.bids, "sub-01", bids.blob(anatomy.centre_mm - [40, 0, 0], 15))
    (study.bids / "sub-01").mkdir()
    config = study.config(f'[subjects.01]\nfreesurfer = "{folder}"')
    assert study.run("participant", *config, "--no-reports") == 0, study.said
    shape, axes = np.array([150, 190, 150]), 1.1 * AXES["oblique"]
    grid = Volume(
        np.empty(shape), nib.affines.from_matvec(axes, anatomy.centre_mm - axes @ shape / 2)
    )
    shading = np.linspace(0.7, 1.3, 150)  # which FreeSurfer has corrected
    mirror = nib.affines.from_matvec(np.diag([-1, 1, 1]), [2 * anatomy.centre_mm[0], 0, 0])
    for code, moved in ((0, np.eye(4)), (65, mirror)):
        image = anatomy.t1.moved(moved).resampled(grid)
        source = write_dicom(study.root / f"t1-{code}", Volume(image.data * shading, grid.affine))
        assert export(study, study.root / f"to-{code}", "--dicom", source) == code
    assert list(segments_mm(study.root / "to-0/findings_seg.dcm")) == ["Resection"]


@pytest.mark.parametrize(
    "to", ["case17/derivatives/x", "case17/bids/x", "derivatives", "t1_dicom/x", "theatre"]
)
def test_it_lands_in_nothing_that_is_shared_or_read_and_overwrites_nothing(case, to):
    before = snapshot(case.root)
    assert export(case, case.root / to, "--dicom", case.root / "t1_dicom") == 64
    assert snapshot(case.root) == before
