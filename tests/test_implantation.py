"""Intracranial contacts: their frames, their regions, and the marker of coverage."""

import shutil

import mne
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy.spatial import KDTree
from support import BANDS, Study, edit_json, read

from megabnapp.anatomy import template
from megabnapp.anatomy.freesurfer import FreeSurfer
from megabnapp.anatomy.geometry import transform, unit
from megabnapp.anatomy.head import Template
from megabnapp.errors import DataError
from megabnapp.implantation import place_contacts
from megabnapp.io.tables.contacts import MM, Frame, read_contacts
from megabnapp.remarks import Remarks

XYZ = ["x", "y", "z"]


def shaft(tip, direction, n=10, name="A"):
    points = np.asarray(tip) + 3.5 * np.outer(range(n), unit(np.array(direction, float)))
    names = [f"{name}{number + 1}" for number in range(n)]
    return pd.DataFrame(points, columns=XYZ).assign(name=names, hemisphere=None)


def write_contacts(root, person, contacts, system="ScanRAS", **stated):
    path = root / person / "ieeg" / f"{person}_space-{system}_electrodes.tsv"
    path.parent.mkdir(parents=True, exist_ok=True)
    contacts[["name", *XYZ]].to_csv(path, sep="\t", index=False)
    sidecar = path.with_name(path.name.replace("electrodes.tsv", "coordsystem.json"))
    edit_json(sidecar, **{"iEEGCoordinateSystem": system, "iEEGCoordinateUnits": "mm"} | stated)


@pytest.fixture(scope="module")
def real(data):
    contacts = read_contacts(data / "implanted/sub-01_space-ScanRAS_electrodes.tsv", Remarks())
    return contacts, FreeSurfer(data / "freesurfer/sample_ecog")


@pytest.mark.slow
def test_real_contacts_get_the_regions_of_freesurfers_own_volume(study, data, record_property):
    shutil.copytree(data / "implanted", study.bids / "sub-01/ieeg")
    folder = data / "freesurfer/sample_ecog"
    config = study.config(f'[subjects.01]\nfreesurfer = "{folder}"')
    assert (
        study.run("participant", *config, "--atlas", "Lausanne68", "--participant-label", "01") == 0
    ), study.said
    contacts = study.table("*_contacts.tsv")
    image = nib.load(folder / "mri/aparc+aseg.mgz")
    labels = np.asarray(image.dataobj)
    voxels = np.argwhere(labels > 1000)
    apart_mm, nearest = KDTree(transform(image.affine, voxels)).query(contacts[XYZ])
    names = {code: name for name, code in mne.read_freesurfer_lut()[0].items()}
    truth = [f"{names[code][7:]}-{names[code][4:6]}" for code in labels[tuple(voxels[nearest].T)]]
    agrees = (contacts["region"] == truth)[apart_mm <= 3]
    record_property("contacts with FreeSurfer's region", f"{agrees.sum()} of {len(agrees)}")
    assert len(agrees) > 300
    assert agrees.mean() >= 0.85
    assert study.table("*_implantation.tsv")["n_contacts"].sum() == contacts["region"].count()


@pytest.mark.slow
@pytest.mark.parametrize(
    "cause", ["in cm", "in m", "in LPS", "in MNI space", "in FreeSurfer's", "as the T1's voxel"]
)
def test_real_contacts_in_another_frame_or_unit_are_refused_with_it(real, cause):
    contacts, anatomy = real
    to_mni = template.MNI305_TO_152 @ np.linalg.inv(anatomy.mni305_to_surface)
    affine = {
        "in cm": np.diag([0.1, 0.1, 0.1, 1]),
        "in m": np.diag([0.001, 0.001, 0.001, 1]),
        "in LPS": np.diag([-1, -1, 1, 1]),
        "in MNI space": to_mni @ anatomy.scanner_to_surface,
        "in FreeSurfer's": anatomy.scanner_to_surface,
        "as the T1's voxel": np.linalg.inv(anatomy.grid.affine),
    }[cause]
    moved = contacts.copy()
    moved[XYZ] = transform(affine, contacts[XYZ].to_numpy())
    with pytest.raises(DataError, match=f"would fit.*{cause}"):
        place_contacts(moved, Frame(), anatomy, lambda: anatomy)


def test_a_shaft_may_end_in_the_bone_but_not_in_the_air_or_on_the_other_side():
    def placed(contacts, frame):
        return place_contacts(contacts, frame, Template(), Template)

    frame, edge = Frame("MNI305"), template.inner_skull().vertices[:, 0].min()
    contacts = shaft([edge + 45, -20, 0], [-1, 0, 0], 17)
    assert placed(contacts, frame) == pytest.approx(contacts[XYZ].to_numpy())
    in_metres = contacts.assign(**(contacts[XYZ] / 1000))
    assert placed(in_metres, Frame("MNI305", "m")) == pytest.approx(contacts[XYZ].to_numpy())
    assert placed(contacts.assign(name="R" + contacts["name"], hemisphere="L"), frame).size
    for wrong, stated, cause in (
        (contacts.assign(x=contacts["x"] - 30), frame, "outside the head: A1"),
        (contacts, Frame("MNI305", "cm"), "would fit in mm"),
        (contacts.assign(hemisphere="R"), frame, "on the other side"),
        (contacts.assign(name="R" + contacts["name"]), frame, "their names suggest"),
        (contacts.assign(name="T'" + contacts["name"], x=-contacts["x"]), frame, "their names"),
        (contacts, Frame("Pixels"), "cannot be placed"),
        (contacts, Frame("ACPC"), "IntendedFor"),
    ):
        with pytest.raises(DataError, match=cause):
            placed(wrong, stated)


@pytest.mark.parametrize(
    "text",
    [
        "name,x,y,z\nA1,-40.5,1,2\nA2,-44,1,2\n",
        "label,l,p,s,defined\nA1,40.5,-1,2,1\nA2,44,-1,2,1\n",
        "# CoordinateSystem = LPS\n# columns = id,x,y,z,label\n0,40.5,-1,2,A1\n1,44,-1,2,A2\n",
        "# CoordinateSystem = 0\n# columns = id,x,y,z,label\n0,-40.5,1,2,A1\n1,-44,1,2,A2\n",
        "Electrode,Contact,R,A,S\nA,1,-40.5,1,2\nA,2,-44,1,2\n",
        "name,x,y,z\nA1,-40.5,1,2\nA2,-44,1,2\nTotal:,-84.5,2,4\n",
        "Planned contacts\n\nContact;X (mm);Y (mm);Z (mm)\r\nA1;-40,5;1;2\r\n;;;\r\nA2;−44;1;2\r\n",
        "\ufeffname\tz\ty\tx\nA1\t2\t1\t-40.5\nA2\t2\t1\t-44\nA2\t2\t1\t-44\nECG\tn/a\tn/a\tn/a\n",
    ],
)
def test_a_table_is_read_as_people_save_it(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    contacts = read_contacts(tmp_path / "a.csv", Remarks())
    assert contacts[["name", *XYZ]].to_numpy().tolist() == [["A1", -40.5, 1, 2], ["A2", -44, 1, 2]]


def test_any_shaft_has_one_place_in_ras_and_lps_and_in_any_unit(tmp_path, rng):
    for size in rng.choice(list(MM), 8):
        truth = shaft(rng.uniform([-25, -45, 15], [25, 5, 40]), rng.normal(size=3), 6)
        table = truth[["name"]].assign(l=-truth["x"], p=-truth["y"], s=truth["z"])
        (table.set_index("name") / MM[size]).to_csv(tmp_path / "a.csv")
        contacts = read_contacts(tmp_path / "a.csv", Remarks())
        placed = place_contacts(contacts, Frame("MNI305", size), Template(), Template)
        assert placed == pytest.approx(truth[XYZ].to_numpy())


@pytest.mark.parametrize(("name", "title"), [("a_lps.csv", ""), ("a.csv", "In LPS, from the CT\n")])
def test_a_table_that_speaks_of_lps_is_not_taken_as_ras(tmp_path, name, title):
    (tmp_path / name).write_text(f"{title}name,x,y,z\nA1,40,1,2\n")
    with pytest.raises(DataError, match="l, p and s"):
        read_contacts(tmp_path / name, Remarks())


@pytest.mark.slow
def test_coverage_from_contacts_is_that_of_a_table_with_the_same_regions(cohort, study, rng, visit):
    shutil.copytree(cohort.out, study.out)
    shutil.copytree(cohort.bids, study.bids, dirs_exist_ok=True)
    patients = [f"sub-patient0{number}" for number in (1, 2, 3, 4)]
    for person in patients:
        white = nib.load(study.one(f"{person}_hemi-L_*white.surf.gii")).darrays[0].data
        tips = white[rng.choice(len(white), 6, replace=False)]
        shafts = (
            shaft(tip, white.mean(axis=0) - tip, 6, "ABCDEF"[n]) for n, tip in enumerate(tips)
        )
        write_contacts(study.bids, person, pd.concat(shafts))
    assert study.run("group", "--no-reports") == 0
    assert "An implantation is new or has changed for sub-patient01" in study.said
    flags = ["--epoch-length", 20, "--n-epochs", 2, "--epoch-spacing", 0, "--no-reports"]
    assert study.run("participant", "--analyses", "abnormality", "focus", "hubs", *flags) == 0
    assert study.run("group") == 0
    assert "An implantation" not in study.said

    def coverage(own):
        markers = own.table("atlas-Lausanne114_markers.tsv").query("epoch == 1")
        outcome = own.table("atlas-Lausanne114_outcome.tsv").set_index("marker")
        by_person = markers.groupby("participant_id")["electrode_coverage"].first()
        return by_person[patients].tolist(), outcome.query("epoch == 1")["auc"][
            "electrode_coverage"
        ]

    tables = []
    for path in study.out.glob("sub-*/meg/*_bandpower.tsv"):
        person = path.parts[-3]
        own = (
            read(path).query("epoch == 1").set_index("region")[BANDS].assign(participant_id=person)
        )
        if person in patients:
            counts = study.table(f"{person}_*_implantation.tsv").set_index("region")["n_contacts"]
            cut = study.table(f"{person}_atlas-Lausanne114_resection.tsv").set_index("region")
            own = own.assign(
                implanted=counts.clip(upper=1), resected_fraction=cut["resected_fraction"]
            )
        tables.append(own.reset_index())
    other = Study(study.root / "other")
    shutil.copy(study.bids / "participants.tsv", other.bids)
    pd.concat(tables).to_csv(other.root / "table.tsv", sep="\t", index=False, na_rep="n/a")
    assert other.run("group", "--table", other.root / "table.tsv", "--no-reports") == 0
    (ours, auc), (theirs, their_auc) = coverage(study), coverage(other)
    assert len(set(ours)) == 4
    assert (*ours, auc) == pytest.approx((*theirs, their_auc))
    assert f"Coverage is {ours[0]:.2f}" in visit(study.out / "sub-patient01.html").inner_text(
        "main"
    )
    assert study.one("group_coverage_figure.pdf")

    shutil.rmtree(study.bids / "sub-patient01/ieeg")
    assert study.run("participant", "--participant-label", "patient01", *flags) == 0
    assert "contact" not in study.table("sub-patient01_findings.tsv")
