"""The BIDS dataset that ``megabnapp-patient`` keeps, and adds to."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import mne
import nibabel as nib
import pandas as pd
from mne_bids import BIDSPath, make_dataset_description, write_anat

from megabnapp import __version__
from megabnapp.derivatives import paths, replacing, store
from megabnapp.errors import UsageError
from megabnapp.io.bids import layout
from megabnapp.io.bids.layout import RecordingFile
from megabnapp.io.tables.reader import read_table
from megabnapp.io.text import read_json
from megabnapp.settings import MODALITIES
from megabnapp.workflows.patient.record import Private
from megabnapp.workflows.patient.sources import Source

MAKER = "megabnapp-patient"
README = """\
Recordings and images that megabnapp-patient has converted, with MNE-BIDS, for research.

It wrote no name, date or free text here: the labels of marks and the names of channels are usual
ones, or else codes. A T1 is not defaced, and what was added by hand is as it was added.
"""


@dataclass(frozen=True)
class PatientFolder:
    """One person's part of the dataset at `root`, and of the `private` folder beside it."""

    root: Path
    label: str
    private: Private

    @classmethod
    def open(cls, output: Path, label: str) -> Self:
        """Refuse a folder that holds another dataset."""
        root = output / "bids"
        described = root / "dataset_description.json"
        made_by = read_json(described).get("GeneratedBy", []) if described.exists() else []
        if (root.is_file() or any(root.glob("[!.]*"))) and MAKER not in str(made_by):
            raise UsageError(f"was not written by {MAKER}", "Choose another --output", root)
        return cls(root, label, Private.open(output, label))

    @property
    def t1(self) -> Path:
        """Where the T1 is, if there is one."""
        return self.root / f"sub-{self.label}" / "anat" / f"sub-{self.label}_T1w.nii.gz"

    def mask(self, space: str | None = None, folder: str = "resections") -> Path:
        """Where a mask in a standard `space` is, or else one on the T1."""
        stem = f"sub-{self.label}_space-{space}" if space else f"sub-{self.label}"
        name = f"{stem}_label-resection_mask.nii.gz"
        return self.root / "derivatives" / folder / f"sub-{self.label}" / "anat" / name

    def masks(self) -> list[Path]:
        """The performed resection's mask, in whichever space, if there is one."""
        return sorted(self.mask().parent.glob("*_label-resection_mask.nii.gz"))

    def resections(self, folder: str = "resections") -> list[Path]:
        """The files of the performed resection and of the plans."""
        return sorted(self.mask(folder=folder).parent.glob(f"sub-{self.label}_*label-resection*"))

    def recordings(self) -> dict[str, RecordingFile]:
        """Those that it holds, of either modality, by their stems."""
        every = (layout.index_person(self.root, self.label, kind) for kind in MODALITIES)
        return dict(sorted({file.stem: file for own in every for file in own}.items()))

    def age_and_sex(self) -> tuple[int | None, str | None]:
        """As the participants table has them for this label."""
        rows = dict(self._participants().fillna("").iterrows())
        row = rows.get(f"sub-{self.label}", {})
        age, sex = row.get("age", ""), row.get("sex")
        return int(age) if age.isdecimal() else None, sex if sex in ("F", "M") else None

    def _participants(self) -> pd.DataFrame:
        path = self.root / "participants.tsv"
        if not path.exists():
            return pd.DataFrame()
        table = read_table(path, ["participant_id"]).cells
        return table.replace("", None).set_index("participant_id")

    def describe(self, age: int | None, sex: str | None, *, overrule: bool) -> None:
        """Write the dataset's own files, and the person's row. What a user has added stays."""
        with store.writing(self.root / "README"), mne.use_log_level("error"):
            if not (self.root / "dataset_description.json").exists():
                made_by = [{"Name": MAKER, "Version": __version__}]
                make_dataset_description(path=self.root, name="Patients", generated_by=made_by)
                store.write_text(self.root / "README", README)
                store.write_text(self.root / ".bidsignore", "*_headpos.pos\n")
        before, person = self._participants(), f"sub-{self.label}"
        years = None if age is None else str(age)
        row = pd.DataFrame({"group": "patient", "age": years, "sex": sex}, [person])
        after = before.combine_first(row)
        if overrule:
            after.update(row[["age", "sex"]])
        if not after.equals(before):
            text = after.rename_axis("participant_id").to_csv(sep="\t", na_rep="n/a")
            store.write_text(self.root / "participants.tsv", text)

    def note_simulated(self, sources: list[Source]) -> None:
        """Call the dataset simulated for as long as all its recordings are from simulated ones."""
        path = self.root / "dataset_description.json"
        was = paths.is_simulated(self.root)
        is_empty = not any(self.root.glob("sub-*/[me]eg/*"))
        now = (was or is_empty) and all(paths.is_simulated(one.file.root) for one in sources)
        if sources and now != was:
            store.write_json(path, read_json(path) | {"Simulated": now})

    def add_t1(self, image: nib.Nifti1Image) -> None:
        """Write the T1, unless it is there."""
        if self.t1.exists():
            return
        image.header.set_xyzt_units("mm", "sec")
        with replacing.staging(self.root) as stage, store.writing(self.t1):
            written = write_anat(image, BIDSPath(self.label, root=stage), verbose="error")
            written.fpath.replace(self.t1)

    def add_mask(self, image: nib.Nifti1Image, path: Path) -> None:
        """Write a mask in place of any earlier one in its folder."""
        with store.atomic(path) as partial:
            nib.save(image, partial)
        for other in path.parent.glob(f"sub-{self.label}*_label-resection_mask.nii.gz"):
            if other != path:
                other.unlink()
