"""Finding recordings, empty rooms and anatomy. Empty files stand for the data."""

import json
import os
import shutil
from pathlib import Path

import pytest
from support import edit_json, touch

from megabnapp import cli
from megabnapp.errors import DataError, MissingInputError, NothingMatchedError, UsageError
from megabnapp.io.bids import anatomy_files, layout
from megabnapp.io.bids.empty_rooms import find_empty_room
from megabnapp.io.bids.resection_files import find_resections
from megabnapp.workflows.participant.batch import find_people


def stems(study, *flags):
    people, _ = find_people(cli.parse(study.arguments("participant", *flags)))
    return [recording.path.name for person in people for recording in distinct(person.chosen)]


def distinct(recordings):
    stems = sorted({one.stem for one in recordings})
    return [layout.preferred([one for one in recordings if one.stem == stem]) for stem in stems]


def meg(study, *names):
    for name in names:
        folders = [part for part in name.split("_") if part.startswith(("sub-", "ses-"))]
        touch(study.bids, "/".join([*folders, "meg", name]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dataset", "person", "count", "recording", "room", "image", "freesurfer"),
    [
        (
            "ds000117",
            "01",
            6,
            "sub-01_ses-meg_task-facerecognition_run-01_meg.fif",
            "sub-emptyroom_ses-20090409_task-noise_meg.fif",
            "sub-01_ses-mri_acq-mprage_T1w.nii.gz",
            "sub-01/ses-mri/anat",
        ),
        (
            "ds000247",
            "0002",
            1,
            "sub-0002_ses-0001_task-rest_run-01_meg.ds",
            "sub-emptyroom_ses-18901014_task-noise_run-01_meg.ds",
            "sub-0002_ses-0001_T1w.nii.gz",
            "sub-0002/ses-mri/anat",
        ),
        (
            "ds000248",
            "01",
            1,
            "sub-01_task-audiovisual_run-01_meg.fif",
            "sub-emptyroom_ses-19210819_task-noise_meg.fif",
            "sub-01_T1w.nii.gz",
            "subjects/sub-01",
        ),
    ],
)
def test_public_datasets(study, data, dataset, person, count, recording, room, image, freesurfer):
    source = data / "bids-metadata" / dataset
    touch(
        study.bids,
        *(
            name
            for name in (source / "FILELIST.txt").read_text().splitlines()
            if not name.startswith("stimuli")
        ),
    )
    for path in study.bids.glob("*.json"):
        path.write_text("{}")
    for path in source.rglob("*.*"):
        if path.is_file() and (study.bids / path.relative_to(source)).parent.is_dir():
            shutil.copyfile(path, study.bids / path.relative_to(source))
    settings = cli.parse(study.arguments("participant", "--participant-label", person))
    (found,), failed = find_people(settings)
    chosen = distinct(found.chosen)
    assert (len(chosen), chosen[0].path.name, failed) == (count, recording, [])
    layout.check_name(chosen[0])
    assert find_empty_room(chosen[0], found.files)[0].path.name == room
    assert [path.name for path in found.images] == [image]
    if dataset == "ds000247":  # its list of files leaves the derivatives out
        touch(settings.freesurfer, f"{freesurfer}/mri/T1.mgz")
    elif freesurfer:
        assert layout.landmark_images(chosen[0], found.images, None) == found.images
    if freesurfer:
        assert anatomy_files.find_freesurfer(settings, person) == settings.freesurfer / freesurfer


def test_only_recordings_are_taken_for_recordings(study):
    meg(
        study,
        "sub-01_task-Rest_meg.fif",
        "sub-01_task-Rest_proc-tsss_meg.fif",
        "sub-01_task-Rest_proc-sss_meg.fif",
        "sub-01_task-noise_meg.fif",
        "sub-01_acq-crosstalk_meg.fif",
        "sub-01_acq-calibration_meg.dat",
        "sub-01_task-faces_meg.fif",
        "sub-emptyroom_ses-20200101_task-noise_meg.fif",
        "sub-02_task-rest_split-01_meg.fif",
        "sub-02_task-rest_split-02_meg.fif",
        "sub-03_task-rest_proc-sss_meg.fif",
    )
    touch(study.bids, "sub-02/meg/._sub-02_task-rest_meg.fif")
    assert stems(study) == [
        "sub-01_task-Rest_proc-tsss_meg.fif",
        "sub-02_task-rest_split-01_meg.fif",
        "sub-03_task-rest_proc-sss_meg.fif",
    ]


def test_selection_flags(study):
    meg(
        study,
        *(
            f"sub-01_ses-{ses}_task-{task}_acq-{acq}_run-0{run}_meg.fif"
            for ses in "ab"
            for task in ("go", "stop")
            for acq in "xy"
            for run in (1, 2)
        ),
    )
    with pytest.raises(UsageError, match="several tasks: go, stop"):
        stems(study)
    (study.root / "f.json").write_text(json.dumps({"meg": {"acquisition": "y", "session": "a"}}))
    flags = [
        "--task",
        "GO",
        "--run",
        "2",
        "--session_label",
        "ses-b",
        "--bids-filter-file",
        study.root / "f.json",
    ]
    assert stems(study, *flags) == ["sub-01_ses-b_task-go_acq-y_run-02_meg.fif"]
    with pytest.raises(NothingMatchedError, match="Choose from: task go, stop"):
        stems(study, "--task", "rest")


def test_the_resting_task_that_is_passed_over_is_named(study, caplog):
    touch(
        study.bids, *(f"sub-01/meg/sub-01_task-rest{eyes}_meg.fif" for eyes in ("open", "closed"))
    )
    (person,), _ = find_people(cli.parse(study.arguments("participant")))
    assert [file.entities["task"] for file in person.chosen] == ["restclosed"]
    assert "restclosed is taken, and not restopen" in caplog.text


def test_one_person_is_found_without_listing_the_others(study, monkeypatch):
    meg(study, *(f"sub-{n}_task-rest_meg.fif" for n in range(20)))
    listed = []

    def spy(real):
        return lambda path=".": (listed.append(Path(str(path))), real(path))[1]

    for name in ("scandir", "listdir"):
        monkeypatch.setattr(
            os,
            name,
            spy(getattr(os, name)),
        )
    assert stems(study, "--participant-label", "7") == ["sub-7_task-rest_meg.fif"]
    assert {
        path.relative_to(study.bids).parts[:1] for path in listed if path.is_relative_to(study.bids)
    } == {("sub-7",)}


def test_the_empty_room_is_named_or_beside_or_nearest_in_time(study):
    rooms = [
        f"sub-emptyroom_ses-{day}_task-noise_meg.fif"
        for day in ("20200101", "20200301", "20200601")
    ]
    meg(study, "sub-01_task-rest_meg.fif", *rooms)
    (study.bids / "sub-01/sub-01_scans.tsv").write_text(
        "filename\tacq_time\nmeg/sub-01_task-rest_meg.fif\t2020-02-25T10:00:00\n"
    )

    def found():
        own = layout.index_person(study.bids, "01")
        return find_empty_room(own[-1], own)[0].path.name

    assert found() == rooms[1]
    meg(study, "sub-01_task-noise_meg.fif")
    assert found() == "sub-01_task-noise_meg.fif"
    edit_json(
        study.bids / "task-rest_meg.json",
        AssociatedEmptyRoom=[f"bids::sub-emptyroom/ses-20200601/meg/{rooms[2]}"],
    )
    assert found() == rooms[2]
    edit_json(
        study.bids / "sub-01/meg/sub-01_task-rest_meg.json",
        AssociatedEmptyRoom="sub-emptyroom_ses-1_task-noise_meg.fif",
    )
    with pytest.raises(MissingInputError, match="AssociatedEmptyRoom"):
        found()


@pytest.mark.parametrize(
    ("folders", "flags", "expected"),
    [
        (["01", "sub-010"], [], "01"),
        (["sub-01_ses-a"], [], "sub-01_ses-a"),
        (["sub-01_ses-preop", "sub-01_ses-postop"], [], "sub-01_ses-preop"),
        (["sub-01_ses-a", "sub-01_ses-b"], ["--postop-session", "a"], "sub-01_ses-b"),
        (["sub-01_ses-a", "sub-01_ses-b"], [], DataError),
        (["sub-01_ses-post"], [], MissingInputError),
        (["sub-01", "sub-01_ses-pre", "sub-01_ses-pre.long.sub-01"], [], "sub-01_ses-pre"),
        (["../fmriprep/sourcedata/freesurfer/sub-01"], [], "sub-01"),
    ],
)
def test_the_freesurfer_folder_is_found_and_never_guessed(study, folders, flags, expected):
    touch(study.bids / "derivatives/freesurfer", *(f"{folder}/surf/lh.white" for folder in folders))
    if any(".long." in folder for folder in folders):
        touch(study.bids, "derivatives/freesurfer/sub-01/base-tps")
    settings = cli.parse(study.arguments("participant", *flags))
    if isinstance(expected, str):
        assert anatomy_files.find_freesurfer(settings, "01").name == expected
    else:
        with pytest.raises(expected):
            anatomy_files.find_freesurfer(settings, "01")


@pytest.mark.parametrize("place", ["", "1/anat/", "sub-1/", "sub-1/ses-a/"])
def test_a_resection_near_its_place_is_found(tmp_path, place):
    touch(tmp_path, f"{place}sub-1_label-resection_mask.nii", "sub-10_label-resection_mask.nii")
    (found,) = find_resections(tmp_path, "1").files
    assert found.path == tmp_path / place / "sub-1_label-resection_mask.nii"
    assert found.folder_session == ("a" if "ses-a" in place else None)


def test_a_resection_folder_that_is_not_read_is_named(study):
    touch(study.bids, "sub-1/meg/sub-1_task-rest_meg.fif", "derivatives/resection/sub-1/x.nii")
    study.quick()
    assert "resection is not read" in study.said
    study.quick("--resection-dir", study.bids / "derivatives")
    assert "holds nobody's resection" in study.said
    study.quick("--resection-dir", study.bids / "derivatives/resection")
    assert "x.nii in" in study.said


def test_resection_files(tmp_path):
    touch(
        tmp_path / "sub-1",
        "ses-a/anat/sub-1_ses-a_desc-resection_mask.mgz",
        "anat/sub-1_label-resection_desc-wide_mask.nii",
        "anat/sub-1_label-lesion_mask.nii",
    )
    found = find_resections(tmp_path, "1")
    assert ([file.name for file in found.files], found.refused) == (["performed", "wide"], {})
    touch(tmp_path / "sub-1", "anat/sub-1_label-resection_mask.nii.gz")
    found = find_resections(tmp_path, "1")
    assert [file.name for file in found.files] == ["wide"]
    assert "both the resection 'performed'" in str(found.refused["performed"])
    touch(tmp_path / "sub-2", "anat/sub-2_resection.nii.gz")
    assert "not named as one" in str(*find_resections(tmp_path, "2").refused.values())


def test_the_filter_file_is_a_pybids_query(study):
    names = ["task-rest_meg.fif", "task-rest_acq-a_meg.fif", "task-rest_acq-b_meg.ds"]
    meg(study, *(f"sub-01_{name}" for name in names))
    for query, kept in (
        ({"acquisition": None}, [0]),
        ({"acquisition": "*", "extension": ".ds", "suffix": "meg"}, [2]),
        ({"acquisition": None, "run": ["1", None]}, [0]),
        ({"acquisition": [None, "a"], "recording": None}, [0, 1]),
    ):
        (study.root / "f.json").write_text(json.dumps({"meg": query}))
        found = stems(study, "--bids-filter-file", study.root / "f.json")
        assert found == [f"sub-01_{names[index]}" for index in kept]


def test_sidecars_are_inherited_as_pybids_inherits_them(study):
    from bids import BIDSLayout

    meg(study, "sub-01_task-rest_run-1_meg.fif", "sub-01_task-rest_run-2_meg.fif")
    for name, content in {
        "task-rest_meg.json": {"A": 1, "B": 1, "C": 1},
        "task-other_meg.json": {"D": 1},
        "sub-01/sub-01_meg.json": {"B": 2},
        "sub-01/meg/sub-01_task-rest_run-2_meg.json": {"C": 3},
        "sub-01/meg/sub-01_task-rest_acq-x_meg.json": {"E": 1},
    }.items():
        (study.bids / name).write_text(json.dumps(content))
    whole = BIDSLayout(study.bids, validate=False)
    own = layout.index_person(study.bids, "01")
    assert [one.side_files.description["C"] for one in own] == [1, 3]
    assert all(one.side_files.description == whole.get_metadata(one.path) for one in own)
