"""Decide who is a control and who a patient, and warn of what else sets them apart."""

import pandas as pd

from megabnapp.cohort.model import Cohort, Sample
from megabnapp.dataset.participants import read_participants
from megabnapp.derivatives import paths
from megabnapp.errors import NothingMatchedError, listing, require, suggestion
from megabnapp.settings import Settings

SPLIT = 0.5  # the share of patients who would have to change for both groups to be alike


def assemble(settings: Settings, people: list[str], left_out: dict[str, str]) -> Cohort:
    """`people` have values. Nobody is taken for a control unless the table says so."""
    path = settings.participants or settings.bids_dir / "participants.tsv"
    if (
        settings.participants
        or settings.group_column
        or settings.outcome_column
        or settings.controls
        or settings.seizure_free
        or settings.covariates
        or path.is_symlink()
    ):
        require(path, "Supply the participants table, or name it with --participants")
    participants = read_participants(path, [*people, *left_out]) if path.exists() else None
    stated = participants.groups(settings.group_column, settings.controls) if participants else None
    outcomes = (
        participants.outcomes(settings.outcome_column, settings.seizure_free)
        if participants
        else pd.Series(dtype=float)
    )
    groups = (pd.Series(dtype=object) if stated is None else stated.astype(object)).reindex(people)
    if stated is None:  # to have had surgery is to be a patient
        groups[outcomes.reindex(people).notna()] = "patient"
    groups = groups.fillna("unknown")

    chosen = [f"sub-{label}" for label in settings.participant_label]
    for person in chosen:
        if person not in people:
            why = left_out.get(person, "").rstrip(".") or suggestion(person, people)
            raise NothingMatchedError(
                f"--participant-label names {person}, who has no results", why
            )
    if chosen:
        wants_norms = not settings.norms and not (groups[chosen] == "control").any()
        groups, left_out = (
            groups[groups.index.isin(chosen) | ((groups == "control") & wants_norms)],
            {},
        )
    elif participants:
        absent = [
            person
            for person in participants.ids
            if person not in groups.index and person != "sub-emptyroom"
        ]
        left_out = (
            dict.fromkeys(absent, "Is in the participants table, but has no data.") | left_out
        )

    simulated = paths.is_simulated(settings.bids_dir) or paths.is_simulated(settings.output_dir)
    cohort = Cohort(settings, participants, groups, outcomes, left_out, simulated)
    if len(unknown := groups.index[groups == "unknown"]):
        cohort.warnings.append(
            f"No group is given for {listing(unknown)}. They are scored as patients, and enter "
            "neither norms nor outcome statistics."
        )
    if left_out:
        cohort.warnings.append(
            f"Left out, for reasons that the report gives: {listing(sorted(left_out))}."
        )
    return cohort


def circumstances(cohort: Cohort, sample: Sample) -> pd.DataFrame:
    """What differs between people by nature, as text, with the site if the table gives it."""
    table = sample.circumstances.reindex(pd.unique(sample.values.people))
    if cohort.participants and "site" in cohort.participants.table:
        table = table.assign(
            site=cohort.participants.covariate("site").reindex(table.index).fillna("n/a")
        )
    return table


def tally(table: pd.DataFrame) -> dict[str, dict[str, int]]:
    return {
        str(name): values.value_counts().sort_index().to_dict() for name, values in table.items()
    }


def splits(
    controls: dict[str, dict[str, int]], patients: dict[str, dict[str, int]], modelled: list[str]
) -> list[str]:
    """Warn where patients have a circumstance that no control has, or mostly differ in one."""
    warnings = []
    for name in (
        name for name in patients if name in controls and name not in modelled and patients[name]
    ):
        shares = pd.DataFrame({"controls": controls[name], "patients": patients[name]}).fillna(0)
        shares /= shares.sum()
        if (shares["controls"] == 0).any() or (
            shares["controls"] - shares["patients"]
        ).abs().sum() / 2 > SPLIT:
            one, other = (
                listing(f"{value} ({n})" for value, n in side[name].items())
                for side in (controls, patients)
            )
            warnings.append(
                f"Controls and patients differ in {name.replace('_', ' ')}, which can look like "
                f"disease. Controls: {one}. Patients: {other}."
            )
    return warnings
