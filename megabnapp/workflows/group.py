"""The group level: who is in the cohort, each analysis's group step, and then the reports."""

import logging
import math
from dataclasses import replace
from itertools import chain
from pathlib import Path

from megabnapp import analyses, lazy, processes, threads
from megabnapp.anatomy.atlas_names import AAL, cortical_atlases
from megabnapp.cohort import gather, members, publish, releases
from megabnapp.cohort.from_table import table_sample
from megabnapp.cohort.model import EVERY_PAGE, GROUP_PAGE, Cohort, GroupResult
from megabnapp.cohort.outdated import warn_of_unseen_inputs
from megabnapp.derivatives import files, migrate, paths
from megabnapp.derivatives.checksums import Checksums, digest
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.derivatives.steps import Ledger, Step
from megabnapp.derivatives.written import SHARED
from megabnapp.errors import MegabnappError, MissingInputError, UsageError, listing
from megabnapp.io.bids import layout
from megabnapp.io.tables.regional import read_regional
from megabnapp.records import CohortRecord
from megabnapp.remarks import warn
from megabnapp.settings import Settings, options
from megabnapp.stats.norms import MIN_CONTROLS
from megabnapp.workflows import runtime, summaries

# Options that change no table; or, like the first three, only which tables and rows there are
UNRELATED = (
    "atlas", "analyses", "participant_label", "nprocs", "omp_nthreads", "force", "no_reports",
    "reports_only", "verbose", "config", "skip_bids_validation",
)  # fmt: skip

log = logging.getLogger("megabnapp")


def run_group(settings: Settings) -> int:
    """Run the group level, and return its exit code."""
    out = settings.output_dir
    _check_folders(settings)
    paths.describe_dataset(out, settings.bids_dir, analyses.outputs())
    cores = math.prod(processes.share_out(settings))
    with runtime.log_file(settings, "group"), threads.thread_limit(cores):
        covered = not settings.reports_only and _is_covered(settings)
        again = settings.reports_only or (not covered and _compute(settings))
        if again or not summaries.are_complete(out):
            summaries.write_summaries(out)
        if not settings.no_reports:
            lazy.write_reports(out, again=again, only=settings.participant_label if covered else ())
    place = out / ("group" if settings.no_reports else "group.html")
    print(f"Group results{'' if again else ' are up to date'}: {place}")
    failures = Manifest(paths.group_manifest(out)).record(CohortRecord).failures
    return failures[0].exit_code if failures and not settings.reports_only else 0


def _is_covered(settings: Settings) -> bool:
    """Whether the people asked for are in the whole cohort's results, and those are up to date."""
    ledger = Ledger(paths.group_manifest(settings.output_dir))
    asked = {f"sub-{label}" for label in settings.participant_label}
    if (
        settings.force
        or not asked
        or not asked <= set(ledger.manifest.record(CohortRecord).included)
    ):
        return False
    try:
        whole = _cohort(replace(settings, participant_label=()))
        keys = _keys(whole)
    except MegabnappError:  # of someone who was not asked for
        return False
    return not _has_work(ledger, _reading(whole), keys)


def _cohort(settings: Settings) -> Cohort:
    return _from_table(settings, settings.table) if settings.table else _from_recordings(settings)


def _compute(settings: Settings) -> bool:
    """Bring the group's tables up to date; return whether there was anything to do."""
    cohort = _cohort(settings)
    keys = _keys(cohort)
    ledger = Ledger(paths.group_manifest(settings.output_dir), force=settings.force)
    reading = _reading(cohort)
    changed = _has_work(ledger, reading, keys)
    if changed:
        publish.check_nothing_is_lost(cohort)
        # Results of other atlases and analyses are made again too, so that all agree.
        others = () if cohort.given else ledger.manifest.results()
        keys += [k for k in others if k not in keys and ledger.is_current(Step(k, after=[reading]))]
        results = _summarise(cohort, keys)
        publish.replace_results(cohort, ledger.manifest, reading, _question(settings), results)
        releases.remember(settings.output_dir, results)
    record = Manifest(ledger.manifest.path).record(CohortRecord)
    for note in record.notes if changed else ():
        print(note)
    for warning in record.warnings:
        warn(warning)
    return changed


def _has_work(ledger: Ledger, reading: Step, keys: list[Key]) -> bool:
    out = ledger.manifest.path.parents[1]
    drawn = ledger.manifest.record(CohortRecord).drawn
    return bool(ledger.to_do([reading, *(Step(key, after=[reading]) for key in keys)])) or any(
        len(paths.maps_of(out, person)) < count for person, count in drawn.items()
    )


def _summarise(cohort: Cohort, keys: list[Key]) -> list[GroupResult]:
    """Each analysis's group step. A fault in its own results, or in its code, costs no other's.

    A fault in what this command was given, such as the norms, refuses the whole run.
    """
    settings = cohort.settings
    results = []
    errors: dict[Key, Exception] = {}
    for key in keys:
        log.info(f"Analysing {key}")
        try:
            result = analyses.BY_NAME[key.kind].summarise(cohort, key)
            results.append(replace(result, meanings=analyses.BY_NAME[key.kind].columns))
        except Exception as error:
            if isinstance(error, MegabnappError) and not _is_of_results(error, settings):
                raise
            errors[key] = error
    if not results:
        raise next(iter(errors.values()))
    for key, cause in errors.items():
        message = cohort.fail(str(key), cause)
        cohort.warn(f"There are no group results of {key}. {message}", EVERY_PAGE, weight=2)
    releases.warn_of_close_norms(cohort, results)
    return results


def _is_of_results(error: MegabnappError, settings: Settings) -> bool:
    out = settings.output_dir
    if error.path is None or error.path == settings.norms:
        return False
    return error.path == out or any(map(error.path.is_relative_to, out.glob("sub-*")))


def _from_recordings(settings: Settings) -> Cohort:
    recordings, left_out = gather.choose_recordings(settings)
    cohort = members.assemble(settings, list(recordings), left_out)
    cohort.pooled = {person: recordings[person] for person in cohort.groups.index}
    cohort.recordings = {person: own[0] for person, own in cohort.pooled.items()}
    out = settings.output_dir
    if troubled := [person for person in cohort.recordings if paths.failures(out, person).exists()]:
        cohort.warn(
            f"A recording or resection failed for {listing(troubled)}; their reports say why."
        )
    warn_of_unseen_inputs(cohort)
    return cohort


def _from_table(settings: Settings, path: Path) -> Cohort:
    served = next(analysis.name for analysis in analyses.EVERY if analysis.takes_table)
    if set(settings.analyses) - {served}:
        raise UsageError(
            f"--table gives band power, which serves {served} alone", "Leave --analyses out"
        )
    table = read_regional(path, settings.max_frequency)
    cohort = members.assemble(settings, list(table.frame["participant_id"].unique()), {})
    cohort.remarks[GROUP_PAGE].include(table.remarks)
    cohort.given = table_sample(cohort, served, table)
    return cohort


def _keys(cohort: Cohort) -> list[Key]:
    """The results to work on: those asked for, or else those that the participant level made."""
    if cohort.given:
        return [cohort.given.key]
    settings = cohort.settings
    present = sorted(set(chain.from_iterable(map(_made, cohort.pooled.values()))))
    keys = []
    for analysis in analyses.EVERY:
        own = [key.name for key in present if key.kind == analysis.name]
        wanted = analysis.cohort_keys(settings, own)
        if analysis.name in settings.analyses:
            keys += wanted
        elif not settings.analyses:
            keys += [key for key in wanted if key in present]
    named = [text.partition("=")[0] for text in settings.atlas if not text.startswith(AAL)]
    asked = [spec.name for spec in cortical_atlases(tuple(named))] if named else []
    if settings.analyses and not any(key.name for key in keys):
        asked = []
    unmarked = [
        key for key in keys if analyses.BY_NAME[key.kind].needs_marks and key not in present
    ]
    if 0 < len(unmarked) < len(keys):
        cohort.warn(f"No recording has results of marked {listing(unmarked)}.")
        keys = [key for key in keys if key not in unmarked]
    lacking = [str(key) for key in keys if key not in present]
    lacking += [atlas for atlas in asked if atlas not in [key.name for key in keys]]
    if lacking or not keys:
        raise MissingInputError(
            f"holds no results for {listing(lacking)}, only for {listing(present)}",
            "Run the participant level with those --analyses and --atlas",
            settings.output_dir,
        )
    return keys if settings.analyses or settings.norms else _without_controls(cohort, keys)


def _made(recordings: list[Manifest]) -> list[Key]:
    """The results of the recording that stands for a person, and those of events in any."""
    return [
        key
        for one in recordings
        for key in paths.analyses_of(one)
        if one.has_files(key) and (one is recordings[0] or not migrate.needs_rest(one, key))
    ]


def _without_controls(cohort: Cohort, keys: list[Key]) -> list[Key]:
    """With too few controls, leave out what needs them, if a default analysis is left to report."""
    n_controls = int((cohort.groups == "control").sum())
    able = [key for key in keys if not analyses.BY_NAME[key.kind].needs_norms]
    if n_controls >= MIN_CONTROLS or not any(analyses.BY_NAME[key.kind].by_default for key in able):
        return keys
    for name in dict.fromkeys(key.kind for key in keys if key not in able):
        cohort.warn(
            f"There is no map of {name}: it needs {MIN_CONTROLS} controls or --norms, and the "
            f"cohort has {n_controls}. Controls are read from a column group, or from "
            "--group-column and --controls."
        )
    return able


def _question(settings: Settings) -> str:
    """A digest of what is asked, whoever it is asked about. Files count by their content."""
    asked = {
        name: getattr(settings, name)
        for name, (option, _) in options().items()
        if option.level != "participant" and name not in UNRELATED
    }
    for name, path in asked.items():
        if isinstance(path, Path):
            given = [path, files.sidecar_of(path)]
            if path.is_dir():
                given = sorted([*path.glob("*_norms.*"), *path.glob("group/*_norms.*")])
            asked[name] = list(Checksums().of(given).values())
    if settings.table:
        specs = cortical_atlases(settings.atlas) if settings.atlas else []
        asked["atlas"] = [(spec.name, Checksums().of(spec.files)) for spec in specs]
    return digest([asked, settings.postop_session])


def _reading(cohort: Cohort) -> Step:
    """The step that every analysis follows: reading the options, the tables and the results."""
    settings = cohort.settings
    out = settings.output_dir
    inputs = sorted(out.glob("logs/*_failures.json"))
    if not settings.participants:
        inputs += [settings.bids_dir / f"participants.{ending}" for ending in ("tsv", "json")]
    if settings.table:
        inputs += [settings.resections, *sorted(out.glob("sub-*/anat/*_anatomy.json"))]
    stamps = {
        person: [manifest.path.name, cohort.stamps[person]]
        for person, manifest in cohort.recordings.items()
    }
    read = [
        _question(settings),
        settings.participant_label,
        stamps,
        cohort.remarks[GROUP_PAGE].warnings,
    ]
    return Step(SHARED, settings=[read, Checksums().of(inputs)])


def _check_folders(settings: Settings) -> None:
    out = settings.output_dir
    if settings.adapt_norms and not settings.norms:
        raise UsageError("--adapt-norms has no norms to adapt", "Name them with --norms")
    if not settings.skip_bids_validation:
        layout.check_description(settings.bids_dir)
    if settings.reports_only and not paths.group_manifest(out).exists():
        raise MissingInputError(
            "holds no group results to report", "Run the group level without --reports-only", out
        )
    if settings.table is None and not out.is_dir():
        raise MissingInputError(
            "not found", "Run the participant level into it first, or give --table", out
        )
