"""The sensors as integration points in the head frame, in metres."""

from dataclasses import dataclass

import mne
import numpy as np
from scipy import sparse

from megabnapp import mne_private
from megabnapp.errors import DataError

EXPORT_AGAIN = "Export the recording again with its sensor definitions"


@dataclass(frozen=True)
class Coils:
    """Primary sensors, then the references that compensation needs.

    Attributes
    ----------
    positions, normals : (n_points, 3)
    owner : (n_points,)
        The coil that each point belongs to.
    centres : (n_coils, 3)
    integration : (n_sensors, n_points)
        Turns the field at the points into each primary sensor's reading, compensation included.
    """

    positions: np.ndarray
    normals: np.ndarray
    owner: np.ndarray
    centres: np.ndarray
    integration: sparse.csr_array


def make_coils(info: mne.Info) -> Coils:
    """Describe every primary MEG sensor of `info`, bad ones too, at its compensation grade."""
    picks = mne.pick_types(info, meg=True, ref_meg=False, exclude=[])
    n_sensors = len(picks)
    mixing = np.eye(n_sensors)
    if info.compensation_grade:
        picks = np.r_[picks, mne.pick_types(info, meg=False, ref_meg=True, exclude=[])]
        mixing = compensation(info, 0, info.compensation_grade)[np.ix_(picks[:n_sensors], picks)]
    try:
        coils = mne_private.meg_coils(info, picks)
    except (RuntimeError, ValueError) as error:
        fault = f"the header's sensor geometry cannot be used ({error})"
        raise DataError(fault, EXPORT_AGAIN) from error
    owner = np.concatenate([np.full(len(coil["w"]), index) for index, coil in enumerate(coils)])
    positions = np.vstack([coil["rmag"] for coil in coils])
    if not np.isfinite(positions).all():
        raise DataError("the header lacks the position of some sensors", EXPORT_AGAIN)
    weights = np.concatenate([coil["w"] for coil in coils])
    by_coil = sparse.csr_array((weights, (owner, np.arange(len(owner)))))
    return Coils(
        positions=positions,
        normals=np.vstack([coil["cosmag"] for coil in coils]),
        owner=owner,
        centres=np.array([coil["r0"] for coil in coils]),
        integration=sparse.csr_array(mixing) @ by_coil,
    )


def compensation(info: mne.Info, stored: int, wanted: int) -> np.ndarray:
    """The matrix over all channels that turns CTF data of one grade into another."""
    index = {name: position for position, name in enumerate(info["ch_names"])}

    def weights(grade: int) -> np.ndarray:
        matrix = np.zeros((len(index), len(index)))
        if grade == 0:
            return matrix
        tables = [comp["data"] for comp in info["comps"] if comp["kind"] == grade]
        if not tables or not set(tables[0]["col_names"]) <= index.keys():
            raise DataError(
                f"compensation grade {grade} needs reference channels and tables that the file "
                "lacks",
                "Export the recording again with its reference channels",
            )
        columns = [index[name] for name in tables[0]["col_names"]]
        for name, row in zip(tables[0]["row_names"], tables[0]["data"], strict=True):
            if name in index:
                matrix[index[name], columns] = row
        return matrix

    identity = np.eye(len(index))
    return (identity - weights(wanted)) @ np.linalg.inv(identity - weights(stored))
