"""Read what the participant level wrote: one recording per person, all made the same way."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from megabnapp import processes
from megabnapp.cohort.model import EVERY_PAGE, Cohort, GroupResult, Resection, Sample
from megabnapp.derivatives import paths
from megabnapp.derivatives.files import read_result
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.derivatives.regions import (
    implanted,
    region_sizes,
    resected_fractions,
    template_labels,
)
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
from megabnapp.settings import TOP_HZ, Settings, flag, options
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


def stacked(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """People's tables as one, with a ``participant_id``."""
    people = np.repeat(list(tables), [len(table) for table in tables.values()])
    return pd.concat(tables.values(), ignore_index=True).assign(participant_id=people)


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


def collect(
    cohort: Cohort, key: Key, stem: str, ending: str, read: Callable[[Manifest], Any] | None = None
) -> tuple[GroupResult, dict[str, Any]]:
    """Start a result, with each person's table, or with what `read` makes of their recording.

    It refuses results that were made in different ways.
    """
    out = cohort.settings.output_dir
    having = {person: one for person, one in cohort.recordings.items() if one.has_files(key)}
    if lacking := sorted(cohort.recordings.keys() - having.keys()):
        cohort.warn(f"There are no results of {key} for {listing(lacking)}.")
    methods = {person: one.facts(key, MethodRecord).settings for person, one in having.items()}
    method = _common_method(methods, out)
    _check_range(cohort, method, list(having))
    tables = [_table_of(manifest, key, ending, person) for person, manifest in having.items()]
    sources = [path.relative_to(out).as_posix() for path in tables]
    values = read_each(read, having.values()) if read else read_each(read_result, tables)
    qualities = list(map(cohort.quality, having))
    mains = sorted({quality.recording.line_freq for quality in qualities})
    epochs = (manifest.facts(key, EpochsRecord) for manifest in having.values())
    known = pd.DataFrame(map(_circumstances, qualities, epochs), list(having), dtype=object)
    result = GroupResult(key, stem, list(having), sources, method, mains, known.astype(str))
    return result, dict(zip(having, values, strict=True))


def read_each(read: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """Read something of each person; in several processes, if they are many."""
    return processes.for_each(read, items, "Reading", least=100)


def collect_pooled(cohort: Cohort, key: Key) -> GroupResult:
    """Check that all the pooled recordings' results of an analysis of places are made alike."""
    out = cohort.settings.output_dir
    having = {who: [one for one in own if one.has_files(key)] for who, own in cohort.pooled.items()}
    every = [(person, one) for person, own in having.items() for one in own]
    sources = [_table_of(one, key, ".tsv", person) for person, one in every]
    methods = {paths.stem_of(one): one.facts(key, MethodRecord).settings for _, one in every}
    for name in ("cleaning", *OF_THE_RECORDING):  # which may differ, as no norms are used
        if len({method.get(name) for method in methods.values()}) > 1:
            for method in methods.values():
                method.pop(name, None)
    # Nor does it matter if a further recording, such as a clip, ends at a lower frequency.
    for own in having.values():
        for one in own[1:]:
            top = methods[paths.stem_of(own[0])].get("max_frequency", TOP_HZ)
            methods[paths.stem_of(one)]["max_frequency"] = top
    people = [person for person, own in having.items() if own]
    listed = [path.relative_to(out).as_posix() for path in sources]
    return GroupResult(key, f"desc-{key.kind}", people, listed, _common_method(methods, out))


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
    cohort: Cohort, result: GroupResult, tables: dict[str, pd.DataFrame], metrics: tuple[str, ...]
) -> Sample:
    """Lay out tables of regions as a sample, with each patient's region sizes and resections."""
    values = Values.of(stacked(tables), metrics)
    sample = Sample(result.key, values)
    patients = [person for person in tables if cohort.groups[person] != "control"]
    for person in tables:
        if (sizes := region_sizes(cohort.anatomy(person), sample.atlas)) is not None:
            renumbered = np.r_[pd.Index(values.regions).get_indexer(sizes.index), -1]
            sample.labels = renumbered[template_labels(cohort.anatomy(person), sample.atlas)]
            break
    operated = read_each(partial(_surgery_of, cohort, sample), patients)
    for person, (sizes, resections) in zip(patients, operated, strict=True):
        sample.resections[person] = resections
        if sizes is not None:
            sample.sizes[person] = sizes
        if (counts := implanted(cohort.anatomy(person), sample.atlas, "implantation")) is not None:
            own = counts.set_index("region")["n_contacts"].reindex(list(values.regions))
            sample.implanted[person] = own.clip(upper=1).to_numpy(float)
    result.describe(sample)
    return sample


def setting_name(name: str) -> str:
    """A recorded setting with the flag that controls it."""
    flags = {"cleaning": " (--meg-derivatives)", REVISION: " (the release of megabnapp)"}
    return name + flags.get(name, f" ({flag(name)})" if name in options() else "")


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


def _surgery_of(
    cohort: Cohort, sample: Sample, person: str
) -> tuple[pd.DataFrame | None, list[Resection]]:
    """The sizes of a person's regions, and their resections."""
    anatomy = cohort.anatomy(person)
    sizes, resections = region_sizes(anatomy, sample.atlas), []
    for key in anatomy.results("resection"):
        if (table := resected_fractions(anatomy, key.name, sample.atlas)) is not None:
            sizes = table[["volume_mm3"]] if sizes is None else sizes
            record = anatomy.facts(key, ResectionRecord)
            resections.append(as_resection(key.name, record, table, sample))
    return None if sizes is None else sizes.reindex(list(sample.values.regions)), resections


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
