import nibabel as nib
import numpy as np
import pytest
from scipy.spatial import KDTree
from support import read

from megabnapp.anatomy import template
from megabnapp.anatomy.atlas_files import bundled, read_atlas
from megabnapp.anatomy.atlas_names import BUNDLED, cortical_atlases
from megabnapp.simulation import bids


@pytest.mark.parametrize("name", BUNDLED)
def test_bundled_atlases_are_whole_and_on_their_own_side(name):
    atlas = bundled(name)
    labels, x = (
        atlas.template_labels(),
        np.concatenate([side.white_mm[:, 0] for side in template.cortex()]),
    )
    assert len(set(labels) - {-1}) == len(atlas.regions) == int(name[8:])
    assert [x[labels == n].mean() < 0 for n in range(len(atlas.regions))] == [
        region.endswith("-lh") for region in atlas.regions
    ]


@pytest.mark.slow
@pytest.mark.parametrize(("scale", "count"), [(1, 68), (2, 114), (3, 219), (4, 448)])
def test_the_papers_edition_comes_in_as_annotations(data, scale, count):
    atlas = read_atlas(
        *cortical_atlases((f"old={data}/lausanne2008/{{hemi}}.lausanne2008.scale{scale}.annot",))
    )
    assert len(atlas.regions) == count
    if scale == 1:
        assert (atlas.template_labels() == bundled("Lausanne68").template_labels()).mean() > 0.9
    if scale == 2:
        assert set(atlas.regions) == set(read(data / "owen2023/regions.tsv")["region"])


@pytest.mark.slow
def test_a_persons_own_annotation_and_a_supplied_one_equal_the_bundled_atlas(
    study, head, rest, rng
):
    study.add(head, rest)
    bids.write_anatomy(study.bids, "sub-01", head, rng)
    folder, atlas = study.bids / "derivatives/freesurfer/sub-01/label", bundled("Lausanne68")
    folder.mkdir()
    colours = np.column_stack([np.arange(1, 36), np.zeros((35, 3), int)])
    for side, labels in zip(("lh", "rh"), np.split(atlas.template_labels(), 2), strict=True):
        names = ["unknown", *(region[:-3] for region in atlas.regions[:34])]
        nib.freesurfer.write_annot(
            folder / f"{side}.aparc.x.annot",
            np.where(labels < 0, 0, labels % 34 + 1),
            colours,
            names,
        )
    assert (
        study.run(
            "participant",
            "--epoch-length",
            20,
            "--atlas",
            "aparc.x",
            f"mine={folder}/{{hemi}}.aparc.x.annot",
            "Lausanne68",
        )
        == 0
    )
    for name in ("aparcx", "mine"):
        assert study.table(f"*_atlas-{name}_bandpower.tsv").equals(
            study.table("*_atlas-Lausanne68_bandpower.tsv")
        )
    assert study.run("participant", "--epoch-length", 20, "--atlas", "absent") == 66
    assert "lh.absent.annot: not found" in study.said
    assert len(list(study.out.rglob("*_bandpower.tsv"))) == 3


@pytest.mark.slow
def test_a_region_too_small_for_a_source_is_not_available(study, head, rest, rng):
    atlas = bundled("Lausanne68")
    colours = np.column_stack([np.arange(1, 37), np.zeros((36, 3), int)])
    nearest = KDTree(template.sphere()[:10242]).query(template.sphere())[1]
    for side, labels in zip(("lh", "rh"), np.split(atlas.template_labels(), 2), strict=True):
        fine = np.where(labels < 0, 0, labels % 34 + 1)[nearest]
        fine[-1] = 35
        names = ["unknown", *(region[:-3] for region in atlas.regions[:34]), "zspeck"]
        nib.freesurfer.write_annot(study.root / f"{side}.annot", fine, colours, names)
    for number in range(6):
        study.add(head, np.roll(rest, 1500 * number, axis=1)[:, :5500], f"sub-{number}_task-rest")
    rows = "".join(f"sub-{number}\tcontrol\n" for number in range(5))
    (study.bids / "participants.tsv").write_text(f"participant_id\tgroup\n{rows}sub-5\tpatient\n")
    bids.write_mask(study.bids, "sub-5", bids.blob(np.array([-50, -20, 40]), 15)).rename(
        study.bids / "derivatives/resections/sub-5_space-MNI305_label-resection_mask.nii.gz"
    )
    flags = ["--atlas", f"mine={study.root}/{{hemi}}.annot", "Lausanne68"]
    assert study.quick(*flags, "--analyses", "abnormality", "hubs") == 0
    assert "zspeck-lh, zspeck-rh holds no source" in study.said
    assert "The hubs are computed on the template's folds" in study.said
    for name in ("bandpower", "hubs"):
        mine = study.table(f"sub-5_*_atlas-mine_{name}.tsv")
        small = mine["region"].str.startswith("zspeck")
        assert mine[small].iloc[:, 2:].isna().all(axis=None)
        expected = study.table(f"sub-5_*_atlas-Lausanne68_{name}.tsv")
        assert mine[~small].reset_index(drop=True).equals(expected)
    assert study.run("group", "--atlas", "mine") == 0
    scores = study.table("atlas-mine_abnormality.tsv")
    assert scores["abnormality"].isna().equals(scores["region"].str.startswith("zspeck"))
