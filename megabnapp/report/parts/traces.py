"""What ``traces.js`` draws from: pages of EEG and MEG as a clinician reads them, and fields."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import TypeVar

import numpy as np
from matplotlib import colormaps
from msgspec import Struct
from PIL import Image

from megabnapp.anatomy.geometry import from_above
from megabnapp.derivatives import migrate, store
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.marks.clock import Clock
from megabnapp.records import CleaningTraces, Excerpt, HeadTraces, Quality, SensorNames
from megabnapp.report.parts.brain_map import data_uri

# The longitudinal bipolar montage, left before right
CHAINS = ("Fp1 F7 T7 P7 O1", "Fp2 F8 T8 P8 O2", "Fp1 F3 C3 P3 O1", "Fp2 F4 C4 P4 O2", "Fz Cz Pz")
REFERENTIAL = ("F7 T7 P7", "F8 T8 P8", "Fp1 F3 C3 P3 O1", "Fp2 F4 C4 P4 O2", "Fz Cz Pz")
SPECTROGRAM_DB = 35

R = TypeVar("R", bound=Struct)
Montage = list[list[tuple[str, ...]]]  # groups of derivations, each of one sensor or two
Sensor = tuple[str, list[float]]  # a name, and a place as seen from above


class Field(Struct):
    """A value at each sensor, with 1 as the largest."""

    sensors: list[Sensor]
    values: list[float]


class Spectrogram(Struct, rename="camel"):
    """An image with a column for each second from `start` on, and from 1 Hz up to `top_hz`."""

    image: str
    start: float
    seconds: int
    top_hz: float

    @classmethod
    def of(cls, start: float, level_db: np.ndarray) -> "Spectrogram":
        """From (n_seconds, n_freqs) in steps of half a hertz, with 0 as the highest."""
        colours = colormaps["magma"](1 + level_db.T[::-1] / SPECTROGRAM_DB, bytes=True)
        image = data_uri(Image.fromarray(colours[..., :3]), "PNG")
        return cls(image, start, len(level_db), (level_db.shape[1] + 1) / 2)


class Reel(Struct):
    """An excerpt to page through."""

    title: str
    excerpt: Excerpt
    montages: list[tuple[str, Montage]]
    clock: Clock
    field: Field | None = None
    spectrogram: Spectrogram | None = None

    @classmethod
    def of(
        cls,
        recording: Manifest,
        excerpt: Excerpt,
        title: str,
        field: Field | None = None,
        spectrogram: Spectrogram | None = None,
    ) -> "Reel":
        """With the recording's clock, and the montages that the excerpt allows."""
        usable = list(montages(excerpt.names, excerpt.unit == "µV").items())
        clock = recording.record(Quality).recording.clock
        return cls(title, excerpt, usable, clock, field, spectrogram)


@dataclass(frozen=True)
class SensorTraces:
    """A recording's sensors, and what was kept of their cleaning."""

    recording: Manifest
    head: HeadTraces
    cleaning: CleaningTraces
    recorded: SensorNames

    @cached_property
    def names(self) -> list[str]:
        """As the file has them. Format 1 did not keep them."""
        names = self.recorded.sensor_names
        return names if len(names) == len(self.cleaning.bad) else [""] * len(self.cleaning.bad)

    @cached_property
    def sites(self) -> list[str]:
        """The same, with each electrode by its standard place."""
        montage = self.recording.record(Quality).recording.montage
        return list(montage.sites.values()) if montage else self.names

    @cached_property
    def shown(self) -> np.ndarray:
        """Which sensors a field is drawn at: the good ones of one type."""
        used, planar = ~np.array(self.cleaning.bad, bool), np.array(self.cleaning.planar, bool)
        return used & (~planar if (used & ~planar).sum() > 20 or not planar.any() else planar)

    @cached_property
    def layout(self) -> list[Sensor]:
        """Those sensors' names and places."""
        places = from_above(np.array(self.head.sensors) - np.mean(self.head.skull, axis=0))
        return [(self.sites[row], places[row].tolist()) for row in np.flatnonzero(self.shown)]

    def field(self, values: list[float] | None) -> Field | None:
        """From a value for every sensor. EEG is against its average."""
        if not values:
            return None
        own = np.array(values, float)[self.shown]
        own -= own.mean() * bool(self.recording.record(Quality).recording.montage)
        return Field(self.layout, (own / (np.abs(own).max() or 1)).round(2).tolist())


@lru_cache(maxsize=64)
def sensors_of(recording: Manifest) -> SensorTraces:
    """Read once, for all the sections of a report."""
    path = recording.file(Key("recording"), "_traces.json")
    assert path is not None
    content = store.read_record(path)
    head = store.as_record(content, HeadTraces, path)
    return SensorTraces(
        recording,
        head,
        store.as_record(content, CleaningTraces, path),
        store.as_record(content, SensorNames, path),
    )


def read_traces(recording: Manifest, key: Key, kind: type[R]) -> R:
    """What the participant level kept for a result's figures."""
    path = recording.file(key, "_traces.json")
    assert path is not None
    return store.as_record(migrate.traces(store.read_record(path), key.kind), kind, path)


def montages(names: list[str], is_eeg: bool) -> dict[str, Montage]:
    """The montages that these sensors allow, by title."""
    if not is_eeg:
        half = len(names) // 2
        return {"Sensors": [[(name,) for name in own] for own in (names[:half], names[half:])]}
    groups = [[name for name in text.split() if name in names] for text in REFERENTIAL]
    average: Montage = [[(name,) for name in own] for own in (groups if any(groups) else [names])]
    bipolar: Montage = [
        [pair for pair in pairwise(text.split()) if set(pair) <= set(names)] for text in CHAINS
    ]
    return ({"Bipolar": bipolar} if any(bipolar) else {}) | {"Average": average}
