"""The records in manifests and sidecars. `store` turns them into JSON and back.

Their fields are the released names of the JSON keys: a `Record` writes them in PascalCase, as BIDS
does, and the parts within one write them as they are. A field that is added needs a default, so
that older files still open.
"""

from msgspec import Struct

Method = dict[str, str | int | float]  # the settings that shape values, by the option's name
Options = dict[str, str | int | float | list[str] | None]
Overrides = dict[str, str | list[str | int]]


class Record(Struct, frozen=True, rename="pascal"):
    """Keys at the top of a JSON file, or of one result in a manifest."""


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

    @property
    def removed(self) -> list[ComponentQuality]:
        """The components that were removed."""
        return [component for component in self.components if component.removed]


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


class Pattern(Struct, frozen=True):
    """A component's field over the sensors, and its first seconds."""

    number: int
    field: list[float]
    course: list[float]


class HeadTraces(Struct, frozen=True):
    """Points to draw the head in the helmet from, in surface RAS and mm."""

    sensors: list[list[float]]
    skull: list[list[float]]
    points: list[list[float]]
    fiducials: list[list[float]]
    scalp: list[list[float]]


class CleaningTraces(Struct, frozen=True):
    """The components, and the sensors' mean spectrum before and after cleaning."""

    components: list[Pattern]
    freqs: list[float]
    before: list[float]
    after: list[float]
    bad: list[bool]
    planar: list[bool]


class Provenance(Record, frozen=True):
    """Where a recording's table comes from."""

    sources: list[str]
    simulated: bool
    recording: Acquisition
    overrides: Overrides


class Warned(Record, frozen=True):
    warnings: list[str] = []


class MadeWith(Record, frozen=True):
    settings: Method


class Epoch(Struct, frozen=True):
    """Seconds from the first sample, and how many two-second windows were clean."""

    start: int
    stop: int
    windows: int


class Sampled(Record, frozen=True, omit_defaults=True):
    """The data behind a result: its epochs or their number, and any suppression of its own."""

    epochs: list[Epoch] | None = None
    epoch_count: int | None = None
    suppression: str | None = None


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


class Labelled(Record, frozen=True, omit_defaults=True):
    """A result's regions; and for an atlas that is not bundled, their indices on fsaverage5."""

    regions: list[str] = []
    template_labels: str | None = None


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
    """Where a table of the group level comes from."""

    settings: Options
    simulated: bool
    sources: list[str] | None = None
    mains: list[int] | None = None


class Scoring(Record, frozen=True, omit_defaults=True):
    """`norms` are ``fitted``, ``supplied`` or ``none``. `limit` is where p falls to 0.05."""

    norms: str | None = None
    controls: int | None = None
    covariates: list[str] | None = None
    calibrated: bool | None = None
    limit: float | None = None


class CohortRecord(Record, frozen=True):
    """``cohort.json``. `made` has a digest of each person's results as they were read."""

    simulated: bool = False
    warnings: list[str] = []
    cautions: list[str] = []
    notes: list[str] = []
    included: list[str] = []
    made: dict[str, str] = {}


class Built(Record, frozen=True):
    """The release of each library that a table was made with."""

    software: dict[str, str]
