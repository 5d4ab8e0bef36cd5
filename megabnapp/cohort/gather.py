"""Read what the participant level wrote: one recording per person, all made the same way."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from megabnapp.cohort.model import EVERY_PAGE, Cohort, Resection, Sample
from megabnapp.derivatives import paths
from megabnapp.derivatives.files import read_result
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.derivatives.regions import region_sizes, resected_fractions, template_labels
from megabnapp.errors import DataError, MissingInputError, listing
from megabnapp.io.bids import names
from megabnapp.io.bids.index import select
from megabnapp.io.bids.selection import is_postop, read_selection
from megabnapp.io.folders import visible
from megabnapp.records import (
    REVISION,
    AnatomyRecord,
    EpochsRecord,
    Method,
    MethodRecord,
    Quality,
    ResectionRecord,
)
from megabnapp.settings import TOP_HZ, Settings
from megabnapp.signals.bands import advised_top
from megabnapp.stats.norms import Values

UNSTATED = {
    "modality": "meg",
    "max_frequency": TOP_HZ,
    "anatomy": "freesurfer or template",
    "only_events": "not given",
    "sensors": "SQUID",
    "montage": "referential or connected",
}
OF_THE_RECORDING = ("sensors", "montage")  # which no flag changes
SAME_RANGE = 1.12  # the ratio of two filters' edges, within which they count as one


@dataclass(frozen=True)
class CollectedResults:
    """One result of everyone who has it: a table by person, and what they have in common."""

    key: Key
    tables: dict[str, pd.DataFrame]
    sources: list[str]
    method: Method
    mains: list[int]
    circumstances: pd.DataFrame

    def stacked(self) -> pd.DataFrame:
        """The tables as one, with a ``participant_id``."""
        people = np.repeat(list(self.tables), [len(table) for table in self.tables.values()])
        return pd.concat(self.tables.values(), ignore_index=True).assign(participant_id=people)


def choose_recordings(settings: Settings) -> tuple[dict[str, list[Manifest]], dict[str, str]]:
    """Find each person's pre-operative recordings with results, and why others have none.

    The first stands for the person. Unless a task is asked for, it is of the resting one.
    """
    out = settings.output_dir
    folders = [path for root in (out, settings.bids_dir) for path in visible(root, "sub-*")]
    people = sorted({path.name for path in folders if path.is_dir()} - {"sub-emptyroom"})
    every = {person: paths.analysed_recordings(out, person, settings.modality) for person in people}
    candidates = [_original(manifest) for own in every.values() for manifest in own]
    if not candidates:
        raise MissingInputError(
            f"holds no {settings.datatype.upper()} results of the participant level",
            "Run that level first, or give --table",
            out,
        )
    asked = read_selection(settings)
    selection = asked.with_task(candidates)
    allowed, selected = (set(select(candidates, one.meg)) for one in (asked, selection))
    found = {
        person: _choose(settings, allowed, selected, person, own) for person, own in every.items()
    }
    chosen = {person: own for person, own in found.items() if isinstance(own, list)}
    if not chosen:
        raise selection.nothing(candidates, "pre-operative results", out)
    return chosen, {person: why for person, why in found.items() if isinstance(why, str)}


def collect(cohort: Cohort, key: Key, ending: str) -> CollectedResults:
    """Read each person's table of a result, refusing results that were made in different ways."""
    out = cohort.settings.output_dir
    having = {person: one for person, one in cohort.recordings.items() if one.files(key)}
    if lacking := sorted(cohort.recordings.keys() - having.keys()):
        cohort.warn(f"There are no results of {key} for {listing(lacking)}.")
    methods = {person: one.facts(key, MethodRecord).settings for person, one in having.items()}
    method = _common_method(methods, out)
    _check_range(cohort, method, list(having))
    tables = {}
    sources = []
    for person, manifest in having.items():
        path = _table_of(manifest, key, ending, person)
        tables[person] = read_result(path)
        sources.append(path.relative_to(out).as_posix())
    mains = sorted({cohort.quality(person).recording.line_freq for person in having})
    circumstances = {
        person: _circumstances(cohort.quality(person), manifest.facts(key, EpochsRecord))
        for person, manifest in having.items()
    }
    return CollectedResults(
        key, tables, sources, method, mains, pd.DataFrame(circumstances).T.astype(str)
    )


def collect_marked(cohort: Cohort, key: Key) -> tuple[dict[str, list[Manifest]], list[str], Method]:
    """Each person's recordings that have a result of marks; its files; and its one method."""
    out = cohort.settings.output_dir
    having = {who: [one for one in own if one.files(key)] for who, own in cohort.pooled.items()}
    every = [(person, one) for person, own in having.items() for one in own]
    sources = [_table_of(one, key, f"_{key.kind}.tsv", person) for person, one in every]
    methods = {paths.stem_of(one): one.facts(key, MethodRecord).settings for _, one in every}
    for method in methods.values():  # no component is removed, whoever has cleaned
        for name in ("cleaning", *OF_THE_RECORDING):  # and no norms are used
            method.pop(name, None)
    # Nor does it matter if a further recording, such as a clip, ends at a lower frequency.
    for own in having.values():
        for one in own[1:]:
            top = methods[paths.stem_of(own[0])].get("max_frequency", TOP_HZ)
            methods[paths.stem_of(one)]["max_frequency"] = top
    return (
        {person: own for person, own in having.items() if own},
        [path.relative_to(out).as_posix() for path in sources],
        _common_method(methods, out),
    )


def _table_of(recording: Manifest, key: Key, ending: str, person: str) -> Path:
    path = recording.file(key, ending)
    if path is None or not recording.is_whole(key):
        raise DataError(
            f"lists files of {key.kind} that are missing or changed",
            f"Run the participant level again for {person}",
            recording.path,
        )
    return path


def regional_sample(
    cohort: Cohort, collected: CollectedResults, metrics: tuple[str, ...]
) -> Sample:
    """Lay out tables of regions as a sample, with each person's region sizes and resections."""
    values = Values.of(collected.stacked(), metrics)
    sample = Sample(collected.key, values, collected.sources, collected.method, collected.mains)
    sample.circumstances = collected.circumstances
    for person in collected.tables:
        anatomy = Manifest(paths.anatomy_manifest(cohort.settings.output_dir, person))
        is_needed = cohort.groups[person] != "control" or anatomy.results("resection")
        if is_needed or sample.labels is None:
            _add_anatomy(sample, person, anatomy)
    return sample


def setting_name(name: str) -> str:
    """A recorded setting with the flag that controls it."""
    flags = {"cleaning": " (--meg-derivatives)", REVISION: " (the release of megabnapp)"}
    flags |= dict.fromkeys(OF_THE_RECORDING, "")
    return name + flags.get(name, f" (--{name.replace('_', '-')})")


def _original(recording: Manifest) -> Path:
    return Path(recording.record(Quality).original)


def _choose(
    settings: Settings, allowed: set[Path], selected: set[Path], person: str, own: list[Manifest]
) -> list[Manifest] | str:
    """The `allowed` recordings, with one of the `selected` first; or why there is none."""
    out = settings.output_dir
    if not own:
        failures = " ".join(failure.message for failure in paths.failures_of(out, person))
        return failures or "Has no results of the participant level."
    if not any(_original(manifest) in selected for manifest in own):
        return "Has no recording that matches the selection."
    recorded = Manifest(paths.anatomy_manifest(out, person)).record(AnatomyRecord).postop_session
    before = [
        manifest
        for manifest in sorted(own, key=lambda manifest: names.natural(manifest.path.name))
        if _original(manifest) in allowed
        and not any(
            is_postop(manifest.record(Quality).entities.get("ses"), session)
            for session in (recorded, settings.postop_session)
        )
    ]
    wanted = [manifest for manifest in before if _original(manifest) in selected]
    if not wanted:
        return "Has only post-operative recordings."
    first = max(wanted, key=paths.fullness)
    return [first, *(manifest for manifest in before if manifest is not first)]


def _common_method(methods: dict[str, Method], out: Path) -> Method:
    for name in dict.fromkeys(name for method in methods.values() for name in method):
        who = defaultdict(list)
        for person, method in methods.items():
            who[method.get(name, UNSTATED.get(name))].append(person)
        if len(who) > 1:
            sides = "; ".join(f"{value} for {listing(people, 4)}" for value, people in who.items())
            raise DataError(
                f"results differ in {setting_name(name)}, and a change of method looks like "
                f"disease: {sides}",
                "Take people of one kind at a time, with --participant-label"
                if name in OF_THE_RECORDING
                else "Run the participant level again with the same settings for everyone",
                out,
            )
    return next(iter(methods.values()))


def _check_range(cohort: Cohort, method: Method, people: list[str]) -> None:
    """Refuse results that end at another frequency than was asked for, or than each other's."""
    top = float(method.get("max_frequency", TOP_HZ))
    out = cohort.settings.output_dir
    if cohort.settings.max_frequency not in (None, top):
        raise DataError(
            f"holds results up to {top:g} Hz", "Give both levels the same --max-frequency", out
        )
    edges = {who: min(cohort.quality(who).recording.low_pass_seen_hz or top, top) for who in people}
    lowest, highest = (extreme(edges, key=edges.__getitem__) for extreme in (min, max))
    if edges[highest] > SAME_RANGE * edges[lowest]:
        raise DataError(
            f"the signal ends at {edges[lowest]:.0f} Hz for {lowest} and at {edges[highest]:.0f} "
            f"Hz for {highest}, and a filter looks like disease",
            f"Run the participant level with --max-frequency {advised_top(edges[lowest])}",
            out,
        )
    if edges[highest] < top:
        cohort.warn(
            f"The recordings are low-pass filtered near {edges[lowest]:.0f} Hz, so these results "
            f"and norms do not reach the {top:g} Hz that they state. Use --max-frequency "
            f"{advised_top(edges[lowest])}.",
            EVERY_PAGE,
        )


def _circumstances(quality: Quality, sampled: EpochsRecord) -> dict[str, object]:
    recording = quality.recording
    count: object = len(sampled.epochs or [])
    if sampled.epoch_count:
        count = f"about {20 * round(sampled.epoch_count / 20)}"
    return {
        "vendor": recording.vendor,
        "anatomy": recording.anatomy,
        "line_freq": recording.line_freq,
        "suppression": sampled.suppression or recording.suppression,
        "compensation_grade": recording.compensation_grade,
        "epoch_count": count,
        "coregistration": quality.coregistration.route,
    } | ({"montage": recording.montage.name} if recording.montage else {})


def _add_anatomy(sample: Sample, person: str, anatomy: Manifest) -> None:
    regions = list(sample.values.regions)
    if (sizes := region_sizes(anatomy, sample.atlas)) is not None:
        sample.sizes[person] = sizes.reindex(regions)
        if sample.labels is None:
            renumbered = np.r_[pd.Index(regions).get_indexer(sizes.index), -1]
            sample.labels = renumbered[template_labels(anatomy, sample.atlas)]
    for key in anatomy.results("resection"):
        table = resected_fractions(anatomy, key.name, sample.atlas)
        if table is None:
            continue
        sample.sizes.setdefault(person, table[["volume_mm3"]].reindex(regions))
        resection = as_resection(key.name, anatomy.facts(key, ResectionRecord), table, sample)
        sample.resections.setdefault(person, []).append(resection)


def as_resection(
    name: str, record: ResectionRecord, table: pd.DataFrame, sample: Sample
) -> Resection:
    """A participant-level table of fractions, in the order of the sample's regions."""
    table = table.reindex(list(sample.values.regions))
    hippocampus = record.summary.hippocampus if record.summary else None
    return Resection(
        name,
        record.origin,
        table["resected_fraction"].to_numpy(float),
        table["distance_mm"].to_numpy(float),
        np.nan if hippocampus is None else hippocampus,
    )
