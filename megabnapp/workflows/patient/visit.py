"""What the steps of one call of ``megabnapp-patient`` share."""

import sys
from dataclasses import dataclass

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


def warn(text: str) -> None:
    """Print a warning. It enters no file, so it may quote a user's words."""
    print(f"Warning: {text}", file=sys.stderr, flush=True)
