"""Simulated people must differ as real ones do."""

import nibabel as nib
import numpy as np
import pytest
from support import BANDS, SFREQ, Study, read

from megabnapp.anatomy.boundaries import depth_inside
from megabnapp.anatomy.geometry import Mesh, icosphere, transform
from megabnapp.forward.bem import bem_field, solve_bem
from megabnapp.simulation.head import make_head, sensor_array
from megabnapp.simulation.physiology import Traits, resting


def test_a_heads_fields_are_those_of_mnes_forward_solution(head):
    chosen, coarse = head.background[::100], icosphere(3)
    skull = Mesh(head.inner_skull.vertices[:642], coarse.faces).moved(head.to_head)
    places = transform(head.to_head, head.sources.positions_mm[chosen])
    normals = head.sources.normals[chosen] @ (1000 * head.to_head[:3, :3]).T
    theirs = bem_field(head.info, solve_bem(skull), places, normals)
    assert np.linalg.norm(head.field(chosen) - theirs) < 1e-4 * np.linalg.norm(theirs)


def spreads(shares):
    """Of log band ratios (people, regions, bands): between people, in all and by region alone."""
    ratios = np.log(shares) - np.log(shares).mean(axis=2, keepdims=True)
    local = ratios - ratios.mean(axis=1, keepdims=True)
    return [one.std(axis=0, ddof=1).mean(axis=0) for one in (ratios, local)]


@pytest.mark.slow
def test_people_differ_as_real_ones_do(data, head, tmp_path, record_property):
    table = read(data / "raj2020/regions.tsv")
    real = np.array([own[BANDS].to_numpy() for _, own in table.groupby("participant_id")])
    simulated = []
    for seed in range(36):
        rng = np.random.default_rng([4, seed])
        study = Study(tmp_path)
        study.add(head, resting(head, 60 * SFREQ, rng, Traits.draw(rng)))
        flags = ("--analyses", "abnormality", "--atlas", "Lausanne68", "--epoch-length", 60)
        simulated.append(study.shares(*flags, "--force").to_numpy())
    ratios = np.divide(spreads(np.array(simulated)), spreads(real))
    record_property("simulated over real SD", ratios.round(2).tolist())
    assert np.abs(ratios[0] - 1).max() < 0.25


def test_resections_stay_inside_the_skull(cohort):
    head = make_head(sensor_array("ctf275", SFREQ), np.random.default_rng([0, 0, 0]))
    masks = list(cohort.bids.glob("derivatives/resections/*/anat/*_mask.nii.gz"))
    assert len(masks) == 6
    for path in masks:
        image = nib.load(path)
        to_surface = np.linalg.inv(head.surface_to_scanner) @ image.affine
        voxels = np.argwhere(np.asarray(image.dataobj))[::7]
        assert depth_inside(head.inner_skull, transform(to_surface, voxels)).min() > 0
