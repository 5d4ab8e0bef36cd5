"""Coregister one recording, and measure the result."""

import numpy as np

from megabnapp.anatomy.geometry import transform
from megabnapp.dataset import layout
from megabnapp.dataset.inputs import Inputs
from megabnapp.dataset.resolved import resolve_head
from megabnapp.person.meg import Meg
from megabnapp.person.placement import place_head
from megabnapp.remarks import Remarks


def place(root, info, anatomy, person="01"):
    (recording,) = layout.index_person(root, person)
    images = layout.landmark_images(recording, layout.t1_images(root, person, {}), None)
    remarks = Remarks()
    marks = resolve_head(Inputs(recording, marked_images=tuple(images)), info, remarks)
    placement = place_head(marks, Meg(info, None), anatomy, remarks)
    remarks.include(anatomy.remarks)
    return placement, remarks.warnings


def error_mm(placement, head):
    points = head.sources.positions_mm
    return (
        1000
        * np.linalg.norm(placement.to_head(points) - transform(head.to_head, points), axis=1).mean()
    )
