"""What the steps of one call of ``megabnapp-patient`` share."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from megabnapp.remarks import Remarks
from megabnapp.workflows.patient.choices import Choices
from megabnapp.workflows.patient.dataset import PatientFolder
from megabnapp.workflows.patient.record import Private
from megabnapp.workflows.patient.request import Request


@dataclass(frozen=True)
class Visit:
    """One call: what is asked, with what is remembered; and the two halves of the folder."""

    request: Request
    folder: PatientFolder
    private: Private
    norms: Choices


@contextmanager
def printed_remarks() -> Iterator[Remarks]:
    """Remarks to print when the block ends. They enter no file, so they may quote labels."""
    remarks = Remarks()
    try:
        yield remarks
    finally:
        for text in remarks.notes:
            print(text, flush=True)
        for text in remarks.warnings:
            print(f"Warning: {text}", file=sys.stderr, flush=True)
