"""A simulated head as a FreeSurfer folder with ``aseg.mgz`` and ``aparc+aseg.mgz``."""

import nibabel as nib
import numpy as np
from mne import read_freesurfer_lut
from scipy.spatial import KDTree

from megabnapp.anatomy.atlas_files import bundled
from megabnapp.anatomy.geometry import transform

WHITE, GREY = 110, 70  # in the simulated T1
# The centre of the right one in MNI305, and the radii, in mm. Each is drawn over those before it.
DEEP = {
    "Hippocampus": ([27, -22, -15], [7, 18, 6]),
    "Amygdala": ([23, -4, -20], [7, 6, 6]),
    "Caudate": ([15, 12, 10], [4, 10, 6]),
}


def write_segmented(head, folder, rng):
    """The cortex is what lies within half its thickness of the middle surface.

    So the labels owe nothing to the ribbon's columns, which the tests compare with them.
    """
    head.write_freesurfer(folder)
    t1, codes, atlas = head.t1, read_freesurfer_lut()[0], bundled("Lausanne68")
    voxels = np.argwhere(np.isin(t1.data, (WHITE, GREY)))
    points = transform(np.linalg.inv(head.surface_to_scanner) @ t1.affine, voxels)
    right = points[:, 0] > 0
    aseg = np.where(
        right, codes["Right-Cerebral-White-Matter"], codes["Left-Cerebral-White-Matter"]
    )

    fine = [hemisphere.subdivided() for hemisphere in head.cortex]
    white, pial = (np.vstack([getattr(h, name) for h in fine]) for name in ("white_mm", "pial_mm"))
    regions = np.concatenate(
        [
            labels[KDTree(coarse.sphere).query(hemisphere.sphere)[1]]
            for labels, coarse, hemisphere in zip(atlas.labels, head.cortex, fine, strict=True)
        ]
    )
    distance, vertex = KDTree((white + pial) / 2).query(points)
    cortex = (distance < np.linalg.norm(pial - white, axis=1)[vertex] / 2) & (regions[vertex] >= 0)
    aseg[cortex] = np.where(
        right[cortex], codes["Right-Cerebral-Cortex"], codes["Left-Cerebral-Cortex"]
    )
    parcel_codes = np.array([codes[f"ctx-{name[-2:]}-{name[:-3]}"] for name in atlas.regions])
    parcels = np.where(cortex, parcel_codes[regions[vertex]], aseg)

    standard = transform(np.linalg.inv(head.mni305_to_surface), points)
    for name, (centre, radii) in DEEP.items():
        for side, sign in (("Left", -1), ("Right", 1)):
            inside = np.linalg.norm((standard * [sign, 1, 1] - centre) / radii, axis=1) < 1
            aseg[inside] = parcels[inside] = codes[f"{side}-{name}"]

    for name, labels in (("aseg", aseg), ("aparc+aseg", parcels)):
        volume = np.zeros(t1.data.shape, np.int16)
        volume[tuple(voxels.T)] = labels
        nib.save(nib.MGHImage(volume, t1.affine), folder / "mri" / f"{name}.mgz")
    noisy = t1.data + (t1.data > 0) * rng.integers(0, 8, t1.data.shape, np.uint8)
    nib.save(nib.MGHImage(noisy, t1.affine), folder / "mri" / "T1.mgz")  # no longer a few labels
    return folder
