"""The group level: who is in the cohort, each analysis's group step, and then the reports."""

import logging
from dataclasses import asdict, replace

from megabnapp import analyses, runtime
from megabnapp.analyses.analysis import Analysis
from megabnapp.cohort import earlier, gather, members, publish
from megabnapp.cohort.from_table import table_sample
from megabnapp.cohort.model import Cohort, Findings
from megabnapp.cohort.outdated import outdated_warnings
from megabnapp.dataset import layout
from megabnapp.dataset.atlas_names import AAL, cortical_atlases
from megabnapp.dataset.regional import read_regional
from megabnapp.derivatives import files, paths
from megabnapp.derivatives.manifest import Key
from megabnapp.derivatives.records import CohortRecord
from megabnapp.derivatives.steps import Ledger, Step
from megabnapp.errors import MegabnappError, MissingInputError, UsageError, listing
from megabnapp.settings import Settings
from megabnapp.stats.norms import MIN_CONTROLS

# Options that change no table; or, like the first two, only which tables there are
UNRELATED = (
    "atlas", "analyses", "nprocs", "omp_nthreads", "force", "no_reports", "reports_only", "verbose",
    "output_dir", "config",
)  # fmt: skip

log = logging.getLogger("megabnapp")


def run_group(settings: Settings) -> int:
    """Run the group level, and return its exit code."""
    out = settings.output_dir
    _check_folders(settings)
    paths.describe_dataset(out, settings.bids_dir, analyses.outputs())
    processes, threads = runtime.share_out(settings, settings.nprocs)
    cores = processes * threads
    with runtime.log_file(out / "logs" / "group.log"), runtime.thread_limit(cores):
        covered = not settings.reports_only and _is_covered(settings)
        again = settings.reports_only or (not covered and _compute(settings))
        if not settings.no_reports:
            from megabnapp.pages.cohort_page import write_reports

            write_reports(
                out,
                runtime.most_processes(cores),
                again=again,
                only=settings.participant_label if covered else (),
            )
    place = out / ("group" if settings.no_reports else "group.html")
    print(f"Group results{'' if again else ' are up to date'}: {place}")
    return 0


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
        keys = [whole.given.key] if whole.given else _keys(whole)
    except MegabnappError:  # of someone who was not asked for
        return False
    reading = _reading(whole)
    return not ledger.outdated([reading, *(Step(key, after=[reading]) for key in keys)])


def _cohort(settings: Settings) -> Cohort:
    return _from_table(settings) if settings.table else _from_recordings(settings)


def _compute(settings: Settings) -> bool:
    """Bring the group's tables up to date; return whether there was anything to do."""
    cohort = _cohort(settings)
    keys = [cohort.given.key] if cohort.given else _keys(cohort)
    ledger = Ledger(paths.group_manifest(settings.output_dir), force=settings.force)
    reading = _reading(cohort)
    steps = {key: Step(key, after=[reading]) for key in (*keys, *ledger.manifest.results())}
    changed = bool(ledger.outdated([reading, *(steps[key] for key in keys)]))
    if changed:
        from megabnapp.cohort.across import across_atlases  # its statistics are slow to import

        publish.check_nothing_is_lost(cohort)
        # Results of other atlases and analyses are made again too, so the folder tells one story.
        if not cohort.given:
            keys += [key for key in steps if key not in keys and ledger.is_current(steps[key])]
        by_name = {analysis.name: analysis for analysis in analyses.every()}
        results = {key: _summarise(by_name[key.kind], cohort, key) for key in keys}
        shared = across_atlases(cohort, list(results.values()))

        kept = earlier.set_aside(cohort, ledger.manifest)
        publish.clear(settings, ledger, kept, [one.stem for one in results.values() if one.norms])
        for key, findings in results.items():
            made = publish.write_findings(cohort, findings, by_name[key.kind].columns)
            ledger.enter(steps[key], made)
        ledger.enter(reading, publish.write_shared(cohort, shared, list(results.values())))
        publish.conclude(cohort, ledger.manifest, kept)
    record = ledger.manifest.record(CohortRecord)
    for note in record.notes if changed else ():
        print(note)
    for warning in record.warnings:
        log.warning(warning)
    return changed


def _summarise(analysis: Analysis, cohort: Cohort, key: Key) -> Findings:
    log.info(f"Analysing {key}")
    return analysis.summarise(cohort, key)


def _from_recordings(settings: Settings) -> Cohort:
    recordings, left_out = gather.choose_recordings(settings)
    cohort = members.assemble(settings, list(recordings), left_out)
    cohort.recordings = {person: recordings[person] for person in cohort.groups.index}
    out = settings.output_dir
    if troubled := [person for person in cohort.recordings if paths.failures(out, person).exists()]:
        cohort.warnings.append(
            f"A recording or resection failed for {listing(troubled)}; their reports say why."
        )
    cohort.warnings += outdated_warnings(settings, cohort.recordings)
    return cohort


def _from_table(settings: Settings) -> Cohort:
    assert settings.table is not None
    served = next(analysis.name for analysis in analyses.every() if analysis.takes_table)
    if set(settings.analyses) - {served}:
        raise UsageError(
            f"--table gives band power, which serves {served} alone", "Leave --analyses out"
        )
    table = read_regional(settings.table, settings.max_frequency)
    cohort = members.assemble(settings, list(table.frame["participant_id"].unique()), {})
    cohort.warnings += table.warnings
    cohort.given = table_sample(settings, served, table, list(cohort.groups.index), cohort.warnings)
    return cohort


def _keys(cohort: Cohort) -> list[Key]:
    """The results to work on: those asked for, or else those that the participant level made."""
    settings = cohort.settings
    present = sorted(
        {key for one in cohort.recordings.values() for key in one.results() if one.files(key)}
    )
    present.remove(Key("recording"))
    keys = []
    for analysis in analyses.every():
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
    lacking = [str(key) for key in keys if key not in present]
    lacking += [atlas for atlas in asked if atlas not in [key.name for key in keys]]
    if lacking or not keys:
        raise MissingInputError(
            f"holds no results for {listing(lacking)}, only for {listing(present)}",
            "Run the participant level with those --analyses and --atlas",
            settings.output_dir,
        )
    return keys if settings.analyses or settings.norms else _without_controls(cohort, keys)


def _without_controls(cohort: Cohort, keys: list[Key]) -> list[Key]:
    """With too few controls, leave out what needs them, if a default analysis is left to report."""
    n_controls = int((cohort.groups == "control").sum())
    by_name = {analysis.name: analysis for analysis in analyses.every()}
    able = [key for key in keys if not by_name[key.kind].needs_norms]
    if n_controls >= MIN_CONTROLS or not any(by_name[key.kind].by_default for key in able):
        return keys
    for name in dict.fromkeys(key.kind for key in keys if key not in able):
        cohort.warnings.append(
            f"There is no map of {name}: it needs {MIN_CONTROLS} controls or --norms, and the "
            f"cohort has {n_controls}. Controls are read from a column group, or from "
            "--group-column and --controls."
        )
    return able


def _reading(cohort: Cohort) -> Step:
    """The step that every analysis follows: reading the options, the tables and the results."""
    settings = cohort.settings
    out = settings.output_dir
    used = {name: value for name, value in asdict(settings).items() if name not in UNRELATED}
    participants = settings.participants or settings.bids_dir / "participants.tsv"
    inputs = [participants, participants.with_suffix(".json")]
    for path in filter(None, (settings.norms, settings.compare_norms)):
        inputs += (
            sorted([*path.glob("*_norms.*"), *path.glob("group/*_norms.*")])
            if path.is_dir()
            else [path, files.sidecar_of(path)]
        )
    if settings.table:
        used["atlas"] = settings.atlas
        inputs += [settings.table, settings.resections]
        inputs += sorted(out.glob("sub-*/anat/*_anatomy.json"))
    stamps = {
        person: [manifest.path.name, paths.stamp(out, person)]
        for person, manifest in cohort.recordings.items()
    }
    failed = sorted(path.name for path in out.glob("logs/*_failures.json"))
    return Step(
        publish.SHARED, files=inputs, settings=[used, stamps, list(cohort.warnings), failed]
    )


def _check_folders(settings: Settings) -> None:
    out = settings.output_dir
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
