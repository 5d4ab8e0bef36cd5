"""Where things lie in the output folder."""

import hashlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from megabnapp import __version__
from megabnapp.derivatives import migrate, store
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.errors import DataError, UsageError
from megabnapp.io.bids import names
from megabnapp.io.folders import visible
from megabnapp.io.text import read_json
from megabnapp.records import CohortRecord, Failure, Failures, MethodRecord
from megabnapp.settings import TOP_HZ

IGNORED = (
    "*.html", "logs", "group", "figures", "*_qc.json", "*_trans.fif", "*_anatomy.json",
    "*_resection.*", "*_statmap.*", "*.shape.gii", "*.label.gii", "*_slices.npz",
    "*_traces.json", "*_sources.npz", "*_picture.npz", "*_placed.npz", "earlier", "*.surf.gii",
    "NOTICE", "*_findings.*", "*_annot.txt", "*_contacts.*", "*_implantation.*",
)  # fmt: skip
NOTICE = Path(__file__).parents[1] / "anatomy" / "data" / "NOTICE"


def recording_manifest(out: Path, values: dict[str, str], modality: str) -> Path:
    """The ``qc.json`` of the recording with these entities."""
    folders = (f"{key}-{values[key]}" for key in ("sub", "ses") if key in values)
    return out.joinpath(*folders, modality, f"{names.stem(values)}_qc.json")


def recording_manifests(out: Path, person: str, modality: str | None = None) -> list[Path]:
    """Every ``qc.json`` that the person has, in one modality or in both."""
    return [
        path
        for kind in ([modality] if modality else ["meg", "eeg"])
        for place in (kind, f"ses-*/{kind}")
        for path in visible(out / person, f"{place}/*_qc.json")
    ]


def anatomy_manifest(out: Path, person: str) -> Path:
    """The list of the person's atlases and resections."""
    return out / person / "anat" / f"{person}_anatomy.json"


def group_manifest(out: Path) -> Path:
    """The list of the group level's results."""
    return out / "group" / "cohort.json"


def stamp(out: Path, person: str) -> str:
    """A digest that changes whenever the participant level changes any of a person's results."""
    present = filter(
        Path.exists, [*recording_manifests(out, person), anatomy_manifest(out, person)]
    )
    return hashlib.sha256(b"".join(path.read_bytes() for path in present)).hexdigest()[:16]


def has_results(out: Path, person: str) -> bool:
    """Whether the participant level has made anything for the person."""
    return bool(recording_manifests(out, person)) or anatomy_manifest(out, person).exists()


def findings(out: Path, person: str) -> Path:
    """The table of what every method finds in the person."""
    return out / person / f"{person}_findings.tsv"


def second_page(out: Path, person: str) -> Path:
    """Where a person's whole report goes, if their report has no room for all of it."""
    return out / f"{person}_review.html"


def summaries(out: Path, name: str) -> list[Path]:
    """The tables and images of findings, of a person or of the ``group``."""
    if name != "group":
        table = findings(out, name)
        tables = filter(Path.exists, (table, table.with_suffix(".json")))
        return [*tables, *finding_volumes(out, name)]
    stems = ("concordance", "desc-*_people", "desc-*_markers", "desc-*_outcome")
    return [one for stem in stems for one in (out / name).glob(f"{stem}.*") if _is_ours(one)]


def finding_volumes(out: Path, person: str) -> list[Path]:
    """The images of a person's findings, with their tables and sidecars."""
    found = (out / person / "anat").glob(f"{person}_space-*_desc-*finding_dseg.*")
    return list(filter(_is_ours, found))


def _is_ours(path: Path) -> bool:
    return path.name.partition(".")[2] in ("tsv", "json", "nii.gz")


def cohort_report_of(out: Path, person: str) -> list[Path]:
    """``group.html``, if there is one and it shows the person's results."""
    report = out / "group.html"
    try:
        made = Manifest(group_manifest(out)).record(CohortRecord).made if report.exists() else ()
    except DataError:
        return []
    return [report] if person in made else []


def failures(out: Path, person: str) -> Path:
    """The list of what failed for the person."""
    return out / "logs" / f"{person}_failures.json"


def is_simulated(dataset: Path) -> bool:
    """Whether a dataset, or a folder of results, says that it is simulated."""
    return _description(dataset).get("Simulated") is True


def dataset_name(dataset: Path) -> str | None:
    """The name that a dataset gives itself."""
    name = _description(dataset).get("Name")
    return name if isinstance(name, str) else None


def _description(dataset: Path) -> dict[str, object]:
    path = dataset / "dataset_description.json"
    with suppress(DataError):
        return read_json(path) if path.exists() else {}
    return {}


def describe_dataset(out: Path, bids: Path, outputs: Iterable[str]) -> None:
    """Mark `out` as our derivative, refusing a folder that is another program's.

    `outputs` are the last words of the analyses' file names, which BIDS does not know.
    """
    path = out / "dataset_description.json"
    if path.exists() and "megabnapp" not in str(read_json(path).get("GeneratedBy")):
        raise UsageError(
            "describes another dataset", "Choose an output folder of megabnapp's own", path
        )
    simulated = is_simulated(bids)
    description = {
        "Name": "megabnapp results" + (" of simulated data" if simulated else ""),
        "BIDSVersion": "1.11.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "megabnapp", "Version": __version__}],
        "FormatVersion": store.FORMAT_VERSION,
        "Simulated": simulated,
    }
    if not path.exists() or read_json(path) != description:
        store.write_json(path, description)
    notice = NOTICE.read_text("utf-8")
    if not (out / "NOTICE").exists() or (out / "NOTICE").read_text("utf-8", "replace") != notice:
        store.write_text(out / "NOTICE", notice)
    ignore = out / ".bidsignore"
    present = ignore.read_text().splitlines() if ignore.exists() else []
    ignored = [*IGNORED, *(f"*_{word}.*" for word in outputs)]
    if not set(ignored) <= set(present):
        store.write_text(ignore, "\n".join(dict.fromkeys([*present, *ignored])) + "\n")


def maps_of(out: Path, person: str) -> list[Path]:
    """What the group level drew on a person's anatomy."""
    folder = out / person / "anat"
    endings = ("_statmap.nii.gz", "_statmap.json", ".shape.gii")
    return [path for path in folder.glob(f"{person}_*") if path.name.endswith(endings)]


def failures_of(out: Path, person: str) -> list[Failure]:
    """What failed in the person's last run."""
    path = failures(out, person)
    return store.load(path, Failures).failures if path.exists() else []


def analysed_recordings(out: Path, person: str, modality: str | None = None) -> list[Manifest]:
    """The manifests of the person's recordings that have the result of some analysis."""
    every = map(Manifest, recording_manifests(out, person, modality))
    return [
        one for one in every if has_rest(one) or any(one.has_files(key) for key in analyses_of(one))
    ]


def analyses_of(recording: Manifest) -> list[Key]:
    """A recording's results, without that of its cleaning."""
    return [key for key in recording.results() if key.kind != "recording"]


def has_rest(recording: Manifest) -> bool:
    """Whether a recording has the result of an analysis of the rest."""
    return any(migrate.needs_rest(recording, key) for key in analyses_of(recording))


def fullness(recording: Manifest) -> tuple[bool, float, float]:
    """Larger for one that is fitter to stand for a person: by its rest, range and epoch."""
    made = filter(recording.has_files, analyses_of(recording))
    methods = [recording.facts(key, MethodRecord).settings for key in made]
    ranges = [
        (float(method.get("max_frequency", TOP_HZ)), float(method["epoch_length"]))
        for method in methods
        if "epoch_length" in method
    ]
    top_hz, seconds = max(ranges, default=(0, 0))
    return has_rest(recording), top_hz, seconds


def stem_of(recording: Manifest) -> str:
    """How the names of a recording's files begin."""
    return recording.path.name.removesuffix("_qc.json")
