import nibabel as nib
import numpy as np
import pytest
from support import read

from megabnapp.dataset import template
from megabnapp.dataset.atlas_names import BUNDLED, cortical_atlases
from megabnapp.dataset.atlases import bundled, read_atlas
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
