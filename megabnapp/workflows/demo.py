"""``megabnapp-demo``: simulate a cohort, run both levels, and say where the report is."""

import argparse
import math
import shutil
import sys
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from megabnapp import cli, lazy, processes
from megabnapp.derivatives import paths, store
from megabnapp.errors import MegabnappError, UsageError

SYSTEMS = {"meg": "ctf275", "eeg": "eeg"}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the demo's command line, and return its exit code."""
    parser = argparse.ArgumentParser(
        prog="megabnapp-demo",
        description="Simulate a cohort into DIR/bids, and run both levels into DIR/derivatives.",
    )
    parser.add_argument("dir", type=Path, metavar="DIR")
    parser.add_argument(
        "--controls", type=int, default=20, choices=range(5, 100), metavar="N", help="default: 20"
    )
    parser.add_argument(
        "--patients", type=int, default=10, choices=range(1, 100), metavar="N", help="default: 10"
    )
    parser.add_argument(
        "--random-seed",
        "--random_seed",
        type=int,
        default=0,
        choices=range(10**6),
        metavar="N",
        help="default: 0",
    )
    parser.add_argument("--modality", choices=list(SYSTEMS), default="meg", help="default: meg")
    try:
        given = parser.parse_args(arguments)
    except SystemExit as stop:
        return UsageError.exit_code if stop.code else 0
    bids = given.dir.resolve() / "bids"
    out = given.dir.resolve() / "derivatives"
    try:
        _simulate(bids, out, given.controls, given.patients, given.random_seed, given.modality)
        for level, extra in (("participant", ["--no-reports"]), ("group", [])):
            print(f"megabnapp {bids} {out} {level}", flush=True)
            if code := cli.main([str(bids), str(out), level, *extra]):
                return code
    except MegabnappError as error:
        print(f"megabnapp-demo: {error}", file=sys.stderr)
        return error.exit_code
    except KeyboardInterrupt:
        return cli.INTERRUPTED
    print(_found(bids, out))
    print(f"All of this is simulated. Open {out / 'group.html'}")
    return 0


def _simulate(
    bids: Path, out: Path, n_controls: int, n_patients: int, seed: int, modality: str
) -> None:
    for folder in (bids, out):
        if folder.exists() and not (
            folder.is_dir() and (paths.is_simulated(folder) or not any(folder.iterdir()))
        ):
            raise UsageError(
                "holds something other than an earlier demo", "Choose an empty folder", folder
            )
    print(f"Simulating {n_controls} controls and {n_patients} patients in {bids}", flush=True)
    with store.writing(bids / "README"):
        for folder in (bids, out):
            for person in [
                *folder.glob("sub-control[0-9][0-9]*"),
                *folder.glob("sub-patient[0-9][0-9]*"),
            ]:
                shutil.rmtree(person) if person.is_dir() else person.unlink()
        with lazy.thread_limit(processes.most_processes()):
            lazy.simulate_cohort(
                bids, n_controls, n_patients, seed=seed, system=SYSTEMS[modality], spikes=True
            )


def _found(bids: Path, out: Path) -> str:
    """How often each method's main place is near the planted focus."""
    truth = lazy.read_result(bids / "sourcedata" / "planted_foci.tsv")
    near: Counter[str] = Counter()
    for row in truth.drop_duplicates("participant_id").itertuples():
        for method, found in lazy.read_findings(out, row.participant_id).items():
            apart_mm = math.dist(found[0].place.mni_mm, (row.mni_x, row.mni_y, row.mni_z))
            near[lazy.BY_NAME[method].title] += found[0].stands_out and apart_mm <= 20
    counts = ", ".join(f"{title.lower()} {count}" for title, count in near.items())
    return (
        f"Findings within 20 mm of the {truth['participant_id'].nunique()} planted foci: {counts}."
    )


if __name__ == "__main__":
    sys.exit(main())
