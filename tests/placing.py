"""Coregister one recording, and measure the result."""

import numpy as np

from megabnapp.anatomy.geometry import transform
from megabnapp.dataset import layout
from megabnapp.remarks import Remarks
from megabnapp.subject.placement import place_head
from megabnapp.subject.plan import Inputs, Supplied


def place(root, info, anatomy, person="01"):
    (recording,) = layout.index_subject(root, person)
    images = layout.landmark_images(recording, layout.t1_images(root, person, {}), None)
    remarks = Remarks()
    placement = place_head(
        Inputs(recording, Supplied(), None, None, None, images), info, anatomy, remarks
    )
    remarks.include(anatomy.remarks)
    return placement, remarks.warnings


def error_mm(placement, head):
    points = head.sources.positions_mm
    return (
        1000
        * np.linalg.norm(placement.to_head(points) - transform(head.to_head, points), axis=1).mean()
    )
