"""Decide who is a control and who a patient, and warn of what else sets them apart."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from megabnapp.cohort.model import Cohort, GroupResult
from megabnapp.derivatives import paths
from megabnapp.errors import NothingMatchedError, listing, require, suggestion
from megabnapp.io.tables.participants import Participants, read_participants
from megabnapp.settings import Settings

SPLIT = 0.5  # the total variation distance between the groups from which they differ
MOVEMENT_MM = 1.5  # the least difference between the groups' medians that counts


def assemble(settings: Settings, people: list[str], left_out: dict[str, str]) -> Cohort:
    """Sort `people`, who have values, into groups. Only the table makes someone a control."""
    participants = _read_table(settings, [*people, *left_out])
    stated, outcomes = None, pd.Series(dtype=float)
    if participants:
        stated = participants.groups(settings.group_column, settings.controls)
        outcomes = participants.outcomes(settings.outcome_column, settings.seizure_free)
    groups = pd.Series(stated, people, object)
    if stated is None:  # to have had surgery is to be a patient
        groups[outcomes.reindex(people).notna()] = "patient"
    groups = groups.fillna("unknown")
    excluded = groups.index[groups == "excluded"]
    left_out = left_out | dict.fromkeys(excluded, "Is excluded in the participants table.")
    groups = groups.drop(excluded)

    if settings.participant_label:
        groups = _chosen(settings, groups, left_out)
        left_out = {}
    elif participants:
        absent = set(participants.ids) - {*people, "sub-emptyroom"}
        left_out = (
            dict.fromkeys(absent, "Is in the participants table, but has no data.") | left_out
        )

    simulated = paths.is_simulated(settings.bids_dir) or paths.is_simulated(settings.output_dir)
    cohort = Cohort(settings, participants, groups, outcomes, left_out, simulated)
    if len(unknown := groups.index[groups == "unknown"]):
        cohort.warn(
            f"No group is given for {listing(unknown)}. They are scored as patients, and enter "
            "neither norms nor outcome statistics."
        )
    if left_out:
        cohort.warn(f"Left out, for reasons that the report gives: {listing(sorted(left_out))}.")
    return cohort


def _read_table(settings: Settings, known: list[str]) -> Participants | None:
    """The participants table, which must be there if any option refers to it."""
    path = settings.participants or settings.bids_dir / "participants.tsv"
    columns = [
        settings.group_column,
        settings.outcome_column,
        settings.covariates,
        settings.age_curve,
    ]
    values = [settings.controls, settings.seizure_free]
    if any([settings.participants, *columns, *values, path.is_symlink()]):
        require(path, "Supply the participants table, or name it with --participants")
    return read_participants(path, known) if path.exists() else None


def _chosen(settings: Settings, groups: pd.Series, left_out: dict[str, str]) -> pd.Series:
    """Those whom ``--participant-label`` names, and the controls if norms are to be made."""
    chosen = [f"sub-{label}" for label in settings.participant_label]
    for person in chosen:
        if person not in groups:
            why = left_out.get(person, "").rstrip(".") or suggestion(person, groups.index)
            raise NothingMatchedError(
                f"--participant-label names {person}, who has no results", why
            )
    makes_norms = settings.adapt_norms or not settings.norms
    wants_norms = makes_norms and "control" not in set(groups[chosen])
    return groups[groups.index.isin(chosen) | ((groups == "control") & wants_norms)]


def circumstances(cohort: Cohort, result: GroupResult) -> pd.DataFrame:
    """What differs between people by nature, as text, with the site if the table gives it."""
    table = result.circumstances.reindex(result.people)
    if cohort.participants and "site" in cohort.participants.table:
        table["site"] = cohort.participants.covariate("site").reindex(table.index).fillna("n/a")
    return table


def tally(table: pd.DataFrame) -> dict[str, dict[str, int]]:
    """Count how many people have each value of each column."""
    return {
        str(name): values.value_counts().sort_index().to_dict() for name, values in table.items()
    }


def splits(
    controls: dict[str, dict[str, int]], patients: dict[str, dict[str, int]], modelled: list[str]
) -> list[str]:
    """Warn where patients have a circumstance that no control has, or mostly differ in one."""
    warnings = []
    for name in patients:
        if name not in controls or name in modelled or not patients[name]:
            continue
        shares = pd.DataFrame({"controls": controls[name], "patients": patients[name]}).fillna(0)
        shares /= shares.sum()
        differing = (shares["controls"] - shares["patients"]).abs().sum() / 2
        if (shares["controls"] == 0).any() or differing > SPLIT:
            one, other = (
                listing(f"{value} ({n})" for value, n in side[name].items())
                for side in (controls, patients)
            )
            warnings.append(
                f"Controls and patients differ in {name.replace('_', ' ')}, which can look like "
                f"disease. Controls: {one}. Patients: {other}."
            )
    return warnings


def unlike_in_sss(
    controls: dict[str, dict[str, int]], patients: pd.DataFrame
) -> Iterator[tuple[str, str]]:
    """Each patient who has had SSS where most controls have not, or the reverse, with a warning."""
    counts = controls.get("suppression", {})
    total = sum(counts.values())
    for person, own in patients.get("suppression", pd.Series()).items():
        unlike = sum(n for kind, n in counts.items() if (kind == "none") != (own == "none"))
        if total and unlike >= total / 2:
            mine, theirs = ("not had", "have") if own == "none" else ("had", "have not")
            yield (
                str(person),
                f"This recording has {mine} SSS (MaxFilter), and {unlike} of {total} controls "
                f"{theirs}. That alone can change a band's share by 0.3, and look like disease.",
            )


def movement_split(cohort: Cohort) -> list[str]:
    """Warn if patients' heads strayed clearly more than controls', or clearly less."""
    sides: dict[bool, list[float]] = {True: [], False: []}
    for person in cohort.recordings.keys() & set(cohort.groups.index):
        if movement := cohort.quality(person).movement:
            sides[cohort.groups[person] == "control"].append(movement.mean_mm)
    if not all(sides.values()):
        return []
    controls, patients = np.median(sides[True]), np.median(sides[False])
    larger = (np.array(sides[False])[:, None] > sides[True]).mean()
    if abs(patients - controls) < MOVEMENT_MM or abs(larger - 0.5) < SPLIT / 2:
        return []
    return [
        "Controls and patients differ in head movement, which can look like disease. The head "
        f"strays by a median {controls:.1f} mm in controls and {patients:.1f} mm in patients."
    ]
