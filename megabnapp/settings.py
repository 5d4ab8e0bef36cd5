"""Every option, defined once. The flags, the config file and the reference page follow from it."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from megabnapp import lazy
from megabnapp.errors import UsageError
from megabnapp.marks.choices import read_choice
from megabnapp.marks.decisions import read_candidate
from megabnapp.marks.event_labels import read_label

LEVELS = ("participant", "group")
DEFAULT_ATLAS = "Lausanne114"
MODALITIES = ("meg", "eeg")
YOUNGEST = 17  # years: the youngest of the healthy people in whom false alarms were measured
TOP_HZ = 80


@dataclass(frozen=True)
class Option:
    """How a setting is given. `parse` is None for a switch, and raises ValueError on bad text.

    Its flag takes one value or `many`. One that `repeats` takes one each time that it is given.
    """

    level: str
    help: str
    parse: Callable[[str], Any] | None = None
    metavar: str | None = None
    many: bool = False
    among: tuple[str, ...] | Callable[[], Iterable[str]] = ()
    repeats: bool = False

    @property
    def choices(self) -> tuple[str, ...]:
        """The values that are allowed, if they are a fixed set."""
        return tuple(self.among() if callable(self.among) else self.among)

    def convert(self, text: str) -> Any:
        """Parse one value, raising ValueError with the reason if it is not allowed."""
        assert self.parse is not None
        if self.choices and text not in self.choices:
            raise ValueError(f"'{text}' is not one of {', '.join(self.choices)}")
        return self.parse(text)


def _option(default: Any, *args: Any, **kwargs: Any) -> Any:
    return field(default=default, metadata={"option": Option(*args, **kwargs)})


def _whole(low: int, high: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not re.fullmatch(r"\d+(\.0*)?", text) or not low <= float(text) <= high:
            raise ValueError(f"'{text}' is not a whole number from {low} to {high}")
        return int(float(text))

    return parse


def _label(entity: str) -> Callable[[str], str]:
    def parse(text: str) -> str:
        label = text.removeprefix(f"{entity}-")
        if not re.fullmatch(r"[A-Za-z0-9+]+", label):
            raise ValueError(f"'{text}' is not a BIDS label, which has only letters and digits")
        return label

    return parse


def _mains(text: str) -> int:
    if not re.fullmatch(r"[56]0(\.0*)?", text):
        raise ValueError(f"'{text}' is not a mains frequency, which is 50 or 60")
    return int(float(text))


def _conductivity(text: str) -> float:
    if not re.fullmatch(r"[\d.eE+-]+", text) or not 0.001 <= float(text) <= 0.1:
        raise ValueError(f"'{text}' is not from 0.001 to 0.1 siemens per metre")
    return float(text)


def _atlas(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9]+=.+|[\w.+-]+", text):
        raise ValueError(
            f"'{text}' is neither a name nor NAME=PATH with a NAME of letters and digits"
        )
    return text


def _event_label(text: str) -> str:
    if not text.strip():
        raise ValueError("an event's label cannot be empty")
    return text.strip()


def _candidate(text: str) -> str:
    return read_candidate(text).text


def _choice(text: str) -> str:
    return read_choice(text).text


def _path(text: str) -> Path:
    return Path(text).expanduser().absolute()


@dataclass(frozen=True)
class Override:
    """What a user decided in a config's ``[subjects.LABEL]`` or ``[recordings.STEM]``."""

    bad_channels: tuple[str, ...] | None = None
    components: tuple[int, ...] | None = None
    epoch_starts: tuple[int, ...] | None = None
    freesurfer: Path | None = None
    interference: tuple[int, ...] | None = None
    accept: tuple[str, ...] | None = None
    reject: tuple[str, ...] | None = None
    remove: tuple[str, ...] | None = None
    keep: tuple[str, ...] | None = None
    fingerprint: str | None = None


DECISIONS = {
    "accept": Option(
        "",
        "For one recording, candidates to take as marks: 'seizure 61-95', 'spikes 12.34 15.2'.",
        _candidate,
        many=True,
    ),
    "reject": Option("", "For one recording, candidates that are none.", _candidate, many=True),
    "remove": Option(
        "",
        "For one recording, what to remove beside the automatic choice: 'channel T3', or a "
        "component or pattern as the review names it.",
        _choice,
        many=True,
    ),
    "keep": Option("", "The same, to keep in spite of the automatic choice.", _choice, many=True),
    "fingerprint": Option(
        "", "Of that recording, as the report writes it. Another is refused.", str
    ),
}
OVERRIDES = {
    "bad_channels": Option(
        "", "Replaces the automatic list; those marked bad stay bad.", str, many=True
    ),
    "components": Option(
        "", "ICA components to remove, numbered as in the report.", _whole(1, 40), many=True
    ),
    "interference": Option(
        "",
        "Patterns of interference to remove, numbered as in the report.",
        _whole(1, 20),
        many=True,
    ),
    "epoch_starts": Option("", "Seconds from the first sample.", _whole(0, 10**6), many=True),
    "freesurfer": Option("", "This person's pre-operative FreeSurfer folder.", _path),
} | DECISIONS


@dataclass(frozen=True)
class Settings:
    bids_dir: Path
    output_dir: Path
    level: str
    subjects: Mapping[str, Override] = field(default_factory=dict)
    recordings: Mapping[str, Override] = field(default_factory=dict, kw_only=True)
    age: float | None = field(default=None, kw_only=True)  # of the person who is being run

    participant_label: tuple[str, ...] = _option(
        (),
        "both",
        "People to process, with or without sub-. At the group level, if none of them is a "
        "control, all the controls still make the norms.",
        _label("sub"),
        "LABEL",
        many=True,
    )
    session_label: tuple[str, ...] = _option(
        (), "both", "Sessions whose recordings are used.", _label("ses"), "LABEL", many=True
    )
    task: str | None = _option(
        None,
        "both",
        "Task to use. Without it: the resting task, or else the only one.",
        _label("task"),
        "LABEL",
    )
    acq: tuple[str, ...] = _option(
        (), "participant", "Acquisitions to use.", _label("acq"), "LABEL", many=True
    )
    run: tuple[str, ...] = _option((), "both", "Runs to use.", _label("run"), "INDEX", many=True)
    bids_filter_file: Path | None = _option(
        None,
        "both",
        'JSON of entities to match, under the keys "meg" or "eeg", and "t1w".',
        _path,
        "FILE",
    )
    atlas: tuple[str, ...] = _option(
        (),
        "both",
        "Lausanne68, Lausanne114 (the default), Lausanne216, Lausanne446, an "
        "annotation in each person's label/ such as aparc, NAME=path/{hemi}.x.annot on fsaverage, "
        "or AAL90=path to say where AAL is.",
        _atlas,
        "ATLAS",
        many=True,
    )
    analyses: tuple[str, ...] = _option(
        (),
        "both",
        "Analyses to run. Without it: abnormality, focus and candidates, and spikes and seizures "
        "where they are marked; at the group level, all that have results.",
        str,
        many=True,
        among=lambda: lazy.BY_NAME,
    )
    modality: str | None = _option(
        None, "both", "Without it: MEG, or EEG where there is no MEG.", str, among=MODALITIES
    )
    max_frequency: int | None = _option(
        None,
        "both",
        "The top of the analysed range, for everyone. At 30 or less there is no gamma. Without "
        "it: 80, or at the group level that of the results.",
        _whole(20, TOP_HZ),
        "HZ",
    )
    config: tuple[Path, ...] = _option(
        (),
        "both",
        "TOML file of these options, and of decisions for single people. Flags override it. "
        "Repeat the flag to add another.",
        _path,
        "FILE",
        repeats=True,
    )
    nprocs: int | None = _option(
        None,
        "both",
        "People processed at once. By default, as many as the CPUs and the memory allow.",
        _whole(1, 4096),
        "N",
    )
    omp_nthreads: int | None = _option(
        None,
        "both",
        "Threads per process. Without it: the available CPUs, shared out.",
        _whole(1, 4096),
        "N",
    )
    random_seed: int = _option(
        0,
        "both",
        "Seed of registration, bootstrap and classifiers.",
        _whole(0, 2**31 - 1),
        "N",
    )
    skip_bids_validation: bool = _option(
        False, "both", "Do not check dataset_description.json and the recordings' names."
    )
    force: bool = _option(False, "both", "Redo results that are up to date.")
    no_reports: bool = _option(
        False, "both", "Write no HTML reports or figures. Those that the run outdates are removed."
    )
    reports_only: bool = _option(False, "both", "Write the reports again from existing results.")
    verbose: bool = _option(False, "both", "Print each step.")

    fs_subjects_dir: Path | None = _option(
        None,
        "participant",
        "FreeSurfer output. Without it: BIDS_DIR/derivatives/freesurfer.",
        _path,
        "DIR",
    )
    anatomy: str = _option(
        "freesurfer",
        "participant",
        "For everyone: FreeSurfer's output, the template registered to each T1w, or fsaverage "
        "scaled to each head.",
        str,
        among=("freesurfer", "t1w", "template"),
    )
    meg_derivatives: Path | None = _option(
        None,
        "participant",
        "BIDS derivative with cleaned recordings, transforms or lists of bad channels.",
        _path,
        "DIR",
    )
    resection_dir: Path | None = _option(
        None,
        "participant",
        "Resection masks and region tables. Without it: BIDS_DIR/derivatives/resections.",
        _path,
        "DIR",
    )
    postop_session: str | None = _option(
        None,
        "participant",
        "Session of the post-operative T1w. A cavity is proposed from it for "
        "those who have no mask.",
        _label("ses"),
        "LABEL",
    )
    postop_registration: str = _option(
        "rigid",
        "participant",
        "How the post-operative T1w is registered.",
        str,
        among=("rigid", "affine"),
    )
    epoch_length: int | None = _option(
        None,
        "participant",
        "Seconds per epoch. Without it: 70 for abnormality, 60 for hubs.",
        _whole(4, 3600),
        "SECONDS",
    )
    n_epochs: int | None = _option(
        None,
        "participant",
        "Most epochs to take. Without it: 1 for abnormality, 3 for hubs.",
        _whole(1, 100),
        "N",
    )
    epoch_spacing: int = _option(
        300, "participant", "Least seconds between two epochs of hubs.", _whole(0, 86400), "SECONDS"
    )
    exclude_events: tuple[str, ...] = _option(
        (),
        "participant",
        "Labels of marked stretches to leave out, beside seizures, activations and sleep.",
        _event_label,
        "LABEL",
        many=True,
    )
    only_events: tuple[str, ...] = _option(
        (),
        "participant",
        "Make the maps only from stretches with these labels, such as 'eyes closed' or N2.",
        _event_label,
        "LABEL",
        many=True,
    )
    spike_events: tuple[str, ...] = _option(
        (),
        "participant",
        "Labels of the marked spikes, in place of the usual ones such as spike and sharp wave. "
        "Unclear labels alone are added to those.",
        _event_label,
        "LABEL",
        many=True,
    )
    seizure_events: tuple[str, ...] = _option(
        (),
        "participant",
        "Labels of marked seizures, beside the usual ones such as seizure and sz.",
        _event_label,
        "LABEL",
        many=True,
    )
    ignore_events: tuple[str, ...] = _option(
        (),
        "participant",
        "Labels that mark nothing, though they mention a seizure, a spike or a state.",
        _event_label,
        "LABEL",
        many=True,
    )
    line_freq: int | None = _option(
        None,
        "participant",
        "Mains frequency. Without it: the sidecar's, or else the header's.",
        _mains,
        "{50,60}",
    )
    head_model: str = _option(
        "spheres",
        "participant",
        "For MEG: overlapping spheres, one sphere, or a one-shell boundary element model. EEG "
        "always has three shells.",
        str,
        among=("spheres", "sphere", "bem"),
    )
    skull_conductivity: float = _option(
        0.006,
        "participant",
        "For EEG, in siemens per metre. The brain and the scalp have 0.3.",
        _conductivity,
        "S/M",
    )
    head_position: str = _option(
        "initial",
        "participant",
        "The head position of the lead field: the header's, or the mean of the head's track.",
        str,
        among=("initial", "mean"),
    )
    noise: str = _option(
        "identity",
        "participant",
        "Noise covariance of sLORETA.",
        str,
        among=("identity", "emptyroom"),
    )
    region_signal: str = _option(
        "mean-flip",
        "participant",
        "Average a region's sign-aligned sources, or their power.",
        str,
        among=("mean-flip", "power"),
    )
    connectivity: str = _option(
        "correlation",
        "participant",
        "For hubs: correlate the signals, or their amplitude envelopes.",
        str,
        among=("correlation", "envelope"),
    )
    scheduler: str | None = _option(
        None, "participant", "Run people on the Dask cluster with this scheduler.", str, "ADDRESS"
    )

    participants: Path | None = _option(
        None,
        "group",
        "Table of groups, outcomes and covariates. Without it: BIDS_DIR/participants.tsv.",
        _path,
        "FILE",
    )
    group_column: str | None = _option(
        None, "group", "Column that tells controls from patients.", str, "NAME"
    )
    controls: tuple[str, ...] = _option(
        (),
        "group",
        "Values of the group column that are controls; every other given value is a patient.",
        str,
        "VALUE",
        many=True,
    )
    outcome_column: str | None = _option(None, "group", "Column of surgical outcome.", str, "NAME")
    seizure_free: tuple[str, ...] = _option(
        (),
        "group",
        "Values of the outcome column that are seizure-free; every other given value is not.",
        str,
        "VALUE",
        many=True,
    )
    norms: Path | None = _option(
        None,
        "group",
        "Score against these norms rather than this cohort's controls: another "
        "run's group folder, or one table.",
        _path,
        "PATH",
    )
    adapt_norms: bool = _option(
        False, "group", "With --norms: adapt them to this dataset's controls, of whom 5 are needed."
    )
    compare_norms: Path | None = _option(
        None,
        "group",
        "Correlate the norms, band by band, with this normative table.",
        _path,
        "PATH",
    )
    covariates: tuple[str, ...] = _option(
        (), "group", "Columns to regress out, such as age, sex and site.", str, "NAME", many=True
    )
    age_curve: bool = _option(
        False, "group", "Model each norm's mean and spread as smooth functions of age."
    )
    transform: str = _option(
        "none",
        "group",
        "Score the shares as the paper does, or their centred logarithms, which show a loss of "
        "power as well as a gain.",
        str,
        among=("none", "logratio"),
    )
    table: Path | None = _option(
        None,
        "group",
        "Regional values from other software, used instead of participant-level results.",
        _path,
        "FILE",
    )
    exclude_mains: tuple[int, ...] = _option(
        (),
        "group",
        "Mains ranges to leave out of gamma besides the cohort's own. Give 50 60 for "
        "norms that serve in any country.",
        _mains,
        "{50,60}",
        many=True,
    )
    n_subsamples: int = _option(
        100,
        "group",
        "Subsamples of the majority class in localization's classifiers; 0 skips them.",
        _whole(0, 10000),
        "N",
    )

    @property
    def resections(self) -> Path:
        """The folder of resections."""
        return self.resection_dir or self.bids_dir / "derivatives" / "resections"

    @property
    def freesurfer(self) -> Path:
        """The folder of FreeSurfer's output."""
        return self.fs_subjects_dir or self.bids_dir / "derivatives" / "freesurfer"

    @property
    def top_hz(self) -> int:
        """The top of the analysed range."""
        return self.max_frequency or TOP_HZ

    @property
    def datatype(self) -> str:
        """The modality, once it is settled, which is also the name of the results' folder."""
        return self.modality or MODALITIES[0]

    def source_method(self) -> dict[str, str | int | float]:
        """The settings that shape all values in the cortex. MEG up to 80 Hz goes without saying."""
        method: dict[str, str | int | float] = {}
        if self.datatype == "eeg":
            method |= {"modality": "eeg", "skull_conductivity": self.skull_conductivity}
        method |= {"head_model": "shells" if method else self.head_model, "noise": self.noise}
        method |= self.anatomy_method() | self.state_method()
        return method | ({"max_frequency": self.top_hz} if self.top_hz != TOP_HZ else {})

    def anatomy_method(self) -> dict[str, str | int | float]:
        """Anatomy from a T1 alone is never mixed with another. The other two may be."""
        return {"anatomy": self.anatomy} if self.anatomy == "t1w" else {}

    def state_method(self) -> dict[str, str | int | float]:
        """The states that the maps are of, by names that do not depend on the labels' spelling."""
        names = sorted({read_label(label).name for label in self.only_events})
        return {"only_events": ", ".join(names)} if names else {}

    @property
    def config_names(self) -> str:
        """The configs, as a refusal names them."""
        return " or ".join(map(str, self.config))

    def override(self, label: str, stem: str = "") -> Override:
        """What the config decides for the person with this label, or for their recording."""
        own = asdict(self.recordings.get(stem, Override()))
        decided = {name: value for name, value in own.items() if value is not None}
        return replace(self.subjects.get(label, Override()), **decided)


def options() -> dict[str, tuple[Option, Any]]:
    """Each option by name, with its default."""
    every = {}
    for one in (one for one in fields(Settings) if one.metadata):
        every[one.name] = one.metadata["option"], one.default
        if one.name == "anatomy":
            every["template_anatomy"] = (
                Option("participant", "The same as --anatomy template."),
                False,
            )
    return every


def respelt(given: Mapping[str, Any]) -> dict[str, Any]:
    """The options with ``template_anatomy`` spelt as ``anatomy``."""
    values = dict(given)
    if values.pop("template_anatomy", False):
        if values.get("anatomy") == "t1w":
            raise UsageError(
                "--template-anatomy and --anatomy t1w contradict each other", "Give one"
            )
        values["anatomy"] = "template"
    return values


def flag(name: str) -> str:
    """An option's flag on the command line."""
    return "--" + name.replace("_", "-")


def check_modality(settings: Settings) -> None:
    """Refuse MEG's options for EEG."""
    is_for_meg = settings.noise == "emptyroom" or settings.head_model == "sphere"
    if settings.modality == "eeg" and is_for_meg:
        raise UsageError(
            "EEG has no empty room, and its head model is always three shells",
            "Leave --noise and --head-model out",
        )
