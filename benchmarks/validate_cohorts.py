"""The commands themselves on real patients: Owen et al.'s, Alzheimer's disease, and epilepsy."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
from pages import claim, count, percent, publish, summary
from timing import measure

EEG = ("participant", "--anatomy", "template", "--max-frequency", 30)
MARKERS = ["ma_r", "d_rs", "ac_r", "n_failed", "n_resected", "mean_abnormality"]
THE_PAPERS = {"ma_r": 0.80, "d_rs": 0.68, "ac_r": 0.64}


@contextmanager
def results(root: Path, *runs: tuple) -> Iterator[Path]:
    """The output folder of these runs of a dataset."""
    with tempfile.TemporaryDirectory() as out:
        for words in runs:
            measure("-m", "megabnapp", root, out, *words, "--no-reports")
        yield Path(out)


def read(folder: Path, pattern: str) -> pd.DataFrame:
    """All such tables, with the `person` and the `stem` that their names begin with."""
    return pd.concat(
        pd.read_csv(path, sep="\t").assign(person=path.name.split("_")[0], stem=path.stem)
        for path in sorted(folder.rglob(pattern))
    ).reset_index(drop=True)


def owen(data: Path) -> None:
    root = data / "owen2023"
    with results(root, ("group", "--table", root / "regions.tsv")) as out:
        table = read(out, "*custom_outcome.tsv").set_index("marker").loc[MARKERS]
    columns = {
        "AUC": table["auc"],
        "The paper's AUC": pd.Series(THE_PAPERS).map("{:.2f}".format),
        "AUC, each patient left out": table["auc_loo"],
        "`p`": table["p"].map("{:.2g}".format),
        "`p_paper`": table["p_paper"].map("{:.2g}".format, "ignore"),
    }
    shown = pd.DataFrame(columns).loc[MARKERS].rename("`{}`".format).rename_axis("Marker")
    publish("cohorts.owen", shown, 3)
    claim(
        "The markers predict the outcome", "AUCs of {:.3f}, {:.3f} and {:.3f}".format(*table["auc"])
    )


def dementia(data: Path) -> None:
    root = data / "dementia-thessaloniki"
    people = read(root, "participants.tsv").set_index("participant_id")
    with results(root, EEG, ("group",)) as out:
        scores = read(out / "group", "atlas-*_abnormality.tsv")
        found = read(out, "sub-*_findings.tsv").query("stands_out == 1")
    found = found[found["method"].isin(["abnormality", "focus"])]
    is_widespread = found["side"] == "both"
    people["flagged"] = (scores["p"] < 0.05).groupby(scores["participant_id"]).mean()
    people["widespread"] = people.index.isin(found["person"][is_widespread])
    people["focal"] = people.index.isin(found["person"][~is_widespread])
    columns = {
        "Regions at p < 0.05": ("flagged", percent),
        "Widespread change, with no side": ("widespread", count),
        "A focal finding": ("focal", count),
    }
    rows = summary(people, {"group": "Group"}, columns)
    publish("cohorts.dementia", rows)
    _, widespread, focal = rows.loc["patient"]
    claim("Diffuse slowing is not called a focus", f"Widespread in {widespread}, focal in {focal}")


def epilepsy(data: Path) -> None:
    """Each minute's first peak, each seizure, and the operated patient's spikes."""
    sides = read(data / "real-patients", "participants.tsv").set_index("participant_id")["side"]
    with results(data / "real-patients", (*EEG, "--epoch-length", 30)) as out:
        foci, seizures = read(out, "sub-*_foci.tsv"), read(out, "sub-*_seizures.tsv")
    with results(data / "real-operated", (*EEG, "--analyses", "focus", "spikes")) as out:
        operated = [read(out, "sub-*_foci.tsv")[:1], read(out, "sub-*_spikes.tsv")[:1]]
    foci, seizures = (own.assign(truth=own["person"].map(sides)) for own in (foci, seizures))
    operated = pd.concat(operated).assign(person="operated", truth="left")
    minutes = foci.query("rank == 1 and truth in ('left', 'right')")
    found = minutes.query("stands_out == 1")
    shown = pd.concat([found, operated[:1]])[["person", "truth", "side", "lobes", "score"]]
    titles = ["Patient", "Clinicians' side", "Side", "Lobes", "Score"]
    publish("cohorts.epilepsy", shown.set_axis(titles, axis=1).replace(",", ", ", regex=True))
    right = (found["side"] == found["truth"]).sum()
    result = f"{right} of {len(minutes)} minutes; {len(found) - right} on the other side"
    claim("Slowing stands out on the clinicians' side", result)
    every = pd.concat([minutes, seizures, operated]).query("stands_out == 1 and side == truth")
    claim("The lobes hold the clinicians' lobe", count(every["lobes"].str.contains("temporal")))


PARTS = (owen, dementia, epilepsy)
