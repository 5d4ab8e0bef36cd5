"""Coregister one recording, and measure the result."""

import numpy as np

from megabnapp.anatomy.geometry import transform
from megabnapp.io.bids import layout
from megabnapp.io.bids.inputs import RecordingInputs
from megabnapp.io.meg.digitization import read_digitization
from megabnapp.io.recordings import with_image_marks
from megabnapp.preprocessing.meg import Meg
from megabnapp.recording import HeadMarks
from megabnapp.remarks import Remarks


def place(root, info, anatomy, person="01"):
    (recording,) = layout.index_person(root, person)
    images = layout.landmark_images(recording, layout.t1_images(root, person, {}), None)
    remarks = Remarks()
    inputs = RecordingInputs(recording, marked_images=tuple(images))
    sensors = Meg(info, None)
    sensors._marks = with_image_marks(
        HeadMarks(read_digitization(recording.side_files, info, remarks)), inputs
    )
    placement = sensors.coregister(anatomy, remarks)
    remarks.include(anatomy.remarks)
    return placement, remarks.warnings


def error_mm(placement, head):
    points = head.sources.positions_mm
    return (
        1000
        * np.linalg.norm(placement.to_head(points) - transform(head.to_head, points), axis=1).mean()
    )
