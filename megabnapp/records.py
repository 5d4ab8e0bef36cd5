"""The records in manifests and sidecars. `store` turns them into JSON and back.

Their fields are the released names of the JSON keys: a `Record` writes them in PascalCase, as BIDS
does, and the parts within one write them as they are. A field that is added needs a default, so
that older files still open.
"""

from typing import Any

from msgspec import Struct

from megabnapp.marks.clock import Clock

Method = dict[str, str | int | float]  # the settings that shape values, by the option's name
REVISION = "method_revision"  # the key in a `Method` that tells a corrected method from the old
UNCHECKED = "So p may be too small, and a map is a finding only at twice the z that p < 0.05 takes."
POSSIBLE_SEIZURE = "possible seizure"  # why the seconds of an unreviewed candidate are left out
Options = dict[str, str | int | float | list[str] | None]
Overrides = dict[str, str | list[str | int]]


class Record(Struct, frozen=True, rename="pascal"):
    """Keys at the top of a JSON file, or of one result in a manifest."""


class MontageQuality(Struct, frozen=True):
    """A set of electrodes: a `name` that equal sets share, and each channel's place by name."""

    name: str
    sites: dict[str, str]
    places_from: str


class Acquisition(Struct, frozen=True):
    """What was recorded, and the state that it was analysed in."""

    vendor: str
    seconds: int
    sfreq: float
    line_freq: int
    line_freq_from: str
    compensation_grade: int
    suppression: str
    anatomy: str
    empty_room: str | None
    empty_room_found: str | None
    low_pass_seen_hz: float | None = None
    montage: MontageQuality | None = None
    clock: Clock = []


class FitQuality(Struct, frozen=True):
    """How the head was placed on the anatomy, and how well."""

    route: str
    fiducials_from: str
    fiducial_error_mm: float | None
    head_points: int
    scalp_distance_mm: float | None
    sensor_distance_mm: float
    template_scale: list[float] | None


class Stretch(Struct, frozen=True):
    """Seconds that are left out."""

    start: int
    stop: int
    reason: str


class ComponentQuality(Struct, frozen=True):
    """A component, why it was removed if it was, and the evidence."""

    number: int
    removed: str | None
    variance: float
    brain_fit: float
    eye_fit: float
    heart_fit: float
    beat_share: float
    slow_share: float
    skewness: float
    kurtosis: float
    rhythmicity: float
    eog_correlation: float
    independent: bool = True  # only ICA's own can be named in a config
    gone_with_eyes: float = 0  # the share of its variance that EEG's fields of the eyes take

    @property
    def is_of_the_eyes(self) -> bool:
        """Whether it is kept in name only, as most of it is removed with the eyes' fields."""
        return self.gone_with_eyes > 0.75

    @property
    def looks_like_brain(self) -> bool:
        """Whether one source in the brain explains its field well, and best."""
        return self.brain_fit > max(0.7, self.eye_fit, self.heart_fit) and not self.is_of_the_eyes


class Interference(Struct, frozen=True):
    """A pattern that may come from outside the brain: a line at `hz`, or a `reference`'s noise.

    `effect` is the largest share of a place's power that it makes, in that `band` and `side`.
    """

    number: int
    removed: bool
    band: str
    hz: float | None
    reference: str | None
    side: str
    effect: float
    outside_fit: float
    brain_fit: float
    advantage: float
    electrode: str | None = None

    @property
    def cause(self) -> str:
        """What it is, in a few words."""
        if self.electrode:
            return f"muscle or a poor contact at {self.electrode}"
        if self.reference:
            return f"noise of the reference {self.reference}"
        return f"a narrow line at {self.hz:g} Hz" if self.hz else "a source outside the brain"

    @property
    def where(self) -> str:
        """Where its effect is. One electrode's noise may spread most into the other side."""
        if self.electrode:
            return "in the maps"
        return "near the midline" if self.side == "middle" else f"on the {self.side}"


class CleaningQuality(Struct, frozen=True):
    """What cleaning found, and what it left."""

    sensors: int
    bad_channels: dict[str, str]
    rank: int
    clean_seconds: int
    bad_stretches: list[Stretch]
    ecg_channels: int
    eog_channels: int
    beats_per_minute: float | None
    beats_from: str | None
    components: list[ComponentQuality]
    interference: list[Interference] = []
    subtracted: list[str] = []
    thresholds: dict[str, float] = {}

    @property
    def removed(self) -> list[ComponentQuality]:
        """The components that were removed."""
        return [component for component in self.components if component.removed]

    @property
    def n_foreign_removed(self) -> int:
        """How many patterns and tones of interference were removed."""
        return len(self.subtracted) + sum(one.removed for one in self.interference)


class Movement(Struct, frozen=True):
    """How far the cortex was from the ``initial`` or ``mean`` `position` of the head."""

    origin: str
    position: str
    limit_mm: float
    mean_mm: float
    largest_mm: float
    far_seconds: int


class ChannelRow(Struct, frozen=True):
    """Channels that were read alike, in words."""

    names: list[str]
    use: str
    unit: str
    reference: str
    filters: str
    place: str
    status: str


class Quality(Record, frozen=True):
    """A recording's ``qc.json``."""

    entities: dict[str, str]
    source: str
    original: str
    simulated: bool
    recording: Acquisition
    coregistration: FitQuality
    cleaning: CleaningQuality
    overrides: Overrides
    warnings: list[str]
    notes: list[str] = []
    movement: Movement | None = None
    channels: list[ChannelRow] = []
    found_seizures_end: float | None = None  # of the last candidate that is not rejected
    fingerprint: str | None = None  # which ties a review to the recording


class Strip(Struct, frozen=True):
    """Channels at 100 Hz from the second `start` on. A signed byte b means b * |b| * `step`."""

    start: float
    step: float
    samples: bytes


class Excerpt(Struct, frozen=True, kw_only=True):
    """Sensors as a clinician reads them: the 10-20 electrodes, or MEG's over a field and opposite.

    Attributes
    ----------
    names, bad, unit, usual
        The channels, those that are left out, their unit, and the usual amplitude of the largest.
    strips, average, uncleaned
        One stretch, or several single spikes; the spikes' average; the stretch before cleaning.
    marks, flagged
        What is to be seen, as a time and a word; and the seconds that are marked as bad or broken.
    """

    names: list[str] = []
    bad: list[str] = []
    unit: str = ""
    usual: float = 1
    strips: list[Strip] = []
    average: Strip | None = None
    uncleaned: Strip | None = None
    marks: list[tuple[float, str]] = []
    flagged: list[int] = []


class Dipole(Struct, frozen=True):
    """A place in the scanner's RAS, the current's direction, and for an average its radius."""

    at_mm: list[float]
    direction: list[float]
    radius_mm: float = 0


class ComponentTraces(Struct, frozen=True):
    """A component's field over the sensors, its strongest seconds, and its text in a review."""

    number: int
    field: list[float]
    course: list[float]
    choice: str | None = None


class InterferenceTraces(Struct, frozen=True):
    """Interference to draw: its field over the sensors, and its spectrum from `first_hz` on."""

    title: str
    removed: bool
    field: list[float]
    first_hz: float
    last_hz: float
    power: list[float]
    choice: str | None = None


class SensorNames(Struct, frozen=True):
    """In the order of the other traces."""

    sensor_names: list[str] = []


class MovementTraces(Struct, frozen=True):
    """The head's distance from its assumed position in each second."""

    head_distances_mm: list[float] = []


class HeadTraces(Struct, frozen=True):
    """Points to draw the head in the helmet from, in surface RAS and mm."""

    sensors: list[list[float]]
    skull: list[list[float]]
    points: list[list[float]]
    fiducials: list[list[float]]
    scalp: list[list[float]]


class CleaningTraces(Struct, frozen=True):
    """The components, and the sensors' mean spectrum before and after cleaning.

    A review has seconds of all `channels`, and a reader's `choices` by their texts. There is `room`
    to remove so many more channels, and so many more components and patterns.
    """

    components: list[ComponentTraces]
    freqs: list[float]
    before: list[float]
    after: list[float]
    bad: list[bool]
    planar: list[bool]
    interference: list[InterferenceTraces] = []
    channels: Strip | None = None
    choices: dict[str, str] = {}
    room: tuple[int, int] = (0, 0)


class Provenance(Record, frozen=True):
    """Where a recording's table comes from."""

    sources: list[str]
    simulated: bool
    recording: Acquisition
    overrides: Overrides


class WarningsRecord(Record, frozen=True):
    warnings: list[str] = []


class NotesRecord(Record, frozen=True, omit_defaults=True):
    notes: list[str] = []


class MethodRecord(Record, frozen=True):
    settings: Method


class FindingsRecord(Record, frozen=True):
    """What an analysis finds in a recording, as rows; and whether it is of the rest."""

    findings: list[dict[str, Any]] | None = None
    needs_rest: bool | None = None


class Proposals(Struct, frozen=True):
    """How many seizures, or clusters of spikes, have each status; and how many were marked."""

    unreviewed: int = 0
    accepted: int = 0
    rejected: int = 0
    marked: int = 0
    seconds: int = 0  # that were searched

    @property
    def count(self) -> int:
        """How many candidates there are, of any status."""
        return self.unreviewed + self.accepted + self.rejected


class Epoch(Struct, frozen=True, omit_defaults=True):
    """Seconds from the first sample, and how many two-second windows were clean.

    `slow_windows` served the slow bands, if those were more. An epoch that was gathered across the
    recording has the start and stop of each of its `pieces`.
    """

    start: int
    stop: int
    windows: int
    slow_windows: int | None = None
    pieces: list[tuple[int, int]] | None = None


class EpochsRecord(Record, frozen=True, omit_defaults=True):
    """The data behind a result: its epochs or their number, and any suppression of its own."""

    epochs: list[Epoch] | None = None
    epoch_count: int | None = None
    suppression: str | None = None


class NoiseFloorRecord(Record, frozen=True):
    """How the floor was estimated: from the ``sensors``, or as the spectrum's ``plateau``."""

    noise_floor_from: str | None = None


class Failure(Struct, frozen=True):
    what: str
    message: str
    exit_code: int


class Failures(Record, frozen=True):
    failures: list[Failure]


class AnatomyRecord(Record, frozen=True, omit_defaults=True):
    """A person's ``anatomy.json``. The group level leaves the post-operative session out."""

    postop_session: str | None = None


class AnatomyProvenance(Record, frozen=True):
    """Where a table of a person's anatomy comes from."""

    sources: list[str]
    anatomy: str
    settings: Method
    simulated: bool


class RegistrationRecord(Record, frozen=True):
    """The template's affine to an `image`, in mm, and the correlation of their detail."""

    image: str
    mni305_to_image: list[list[float]]
    fit: float


class RegionsRecord(Record, frozen=True, omit_defaults=True):
    """A result's regions; and for an atlas that is not bundled, their indices on fsaverage5."""

    regions: list[str] = []
    template_labels: str | None = None


class GridRecord(Record, frozen=True):
    """The voxels that findings are written on: those of the user's `image`, or of the anatomy."""

    shape: list[int] | None = None
    affine: list[list[float]] | None = None
    image: str | None = None


class Extent(Struct, frozen=True):
    """A resection's size and place. The deep structures are given as the share that is taken."""

    space: str | None
    volume_ml: float | None
    cortex_ml: float | None
    side: str | None
    lobe: str | None
    hippocampus: float | None
    amygdala: float | None


class ResectionRecord(Record, frozen=True, omit_defaults=True):
    """`origin` is ``mask``, ``table``, ``unreviewed``, or ``none`` if no cavity was found."""

    origin: str
    resection: str | None = None
    summary: Extent | None = None
    file: str | None = None
    checksum: str | None = None


class GroupProvenance(Record, frozen=True, omit_defaults=True):
    """Where a table of findings, or of the group level, comes from."""

    settings: Options
    simulated: bool
    sources: list[str] | None = None
    mains: list[int] | None = None


class Scoring(Record, frozen=True, omit_defaults=True):
    """`norms` are ``fitted``, ``supplied``, ``adapted`` or ``none``. At `limit`, p is 0.05.

    `verdict` is that of the `local` controls on borrowed norms, as those came. Adapted norms count
    them among their `controls`.
    """

    norms: str | None = None
    controls: int | None = None
    covariates: list[str] | None = None
    calibrated: bool | None = None
    limit: float | None = None
    fewest: int | None = None  # controls behind any region, if that is not all of them
    dataset: str | None = None  # whose the supplied norms are
    parent: str | None = None  # and whose they were, if they came adapted
    local: int | None = None
    verdict: str | None = None
    age_curve: str | None = None  # the ages that it covers


class ComparedPeak(Struct, frozen=True):
    """The peak of a map of sources, in the recording that is compared with the norms.

    Without norms it has no `z` or `p`. It is `claimed` if the whole map is a finding against them.
    """

    vertex: int
    region: str | None
    band: str
    score: float
    z: float | None = None
    p: float | None = None
    claimed: bool | None = None
    too_young: bool = False
    outlier: bool = False


class PeaksRecord(Record, frozen=True):
    """Each person's."""

    peaks: dict[str, ComparedPeak] | None = None


class CohortRecord(Record, frozen=True):
    """``cohort.json``. `made` has a digest of each person's results as they were read."""

    simulated: bool = False
    warnings: list[str] = []
    cautions: list[str] = []
    notes: list[str] = []
    included: list[str] = []
    made: dict[str, str] = {}
    modality: str = "meg"
    table: str | None = None  # a digest of the participants table
    kept: dict[str, str] = {}  # as `made`, for people whose reports are those of an earlier run
    personal: dict[str, list[str]] = {}  # warnings for one patient's first screen
    question: str | None = None  # a digest of the options, with their files' content
    drawn: dict[str, int] = {}  # how many maps each person was given
    failures: list[Failure] = []  # of single analyses
    pooled: dict[str, list[str]] = {}  # the stems of each person's pre-operative recordings


class SoftwareRecord(Record, frozen=True):
    """The release of each library that a table was made with."""

    software: dict[str, str]


def rounded(values: Any) -> Any:
    """An array as nested lists with four significant digits, which is enough to draw it."""
    if values.ndim > 1:
        return [rounded(row) for row in values]
    return [float(f"{value:.4g}") for value in values.tolist()]
