"""``megabnapp-demo``: simulate a cohort, run both levels, and say where the report is."""

import math
import shutil
import sys
from collections import Counter
from collections.abc import Sequence
from itertools import product
from pathlib import Path

from megabnapp import cli, lazy, processes
from megabnapp.derivatives import paths, store
from megabnapp.errors import UsageError

SYSTEMS = {"meg": "ctf275", "eeg": "eeg"}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the demo's command line, and return its exit code."""
    return cli.run_command("megabnapp-demo", _run, arguments)


def _run(arguments: Sequence[str]) -> int:
    parser = cli.Parser(
        prog="megabnapp-demo",
        description="Simulate a cohort into DIR/bids, and run both levels into DIR/derivatives.",
    )
    add = parser.add_argument
    add("dir", type=Path, metavar="DIR")
    add("--controls", type=int, default=20, choices=range(5, 100), metavar="N", help="default: 20")
    add("--patients", type=int, default=10, choices=range(1, 100), metavar="N", help="default: 10")
    add("--random-seed", type=int, default=0, choices=range(10**6), metavar="N", help="default: 0")
    add("--modality", choices=list(SYSTEMS), default="meg", help="default: meg")
    given = parser.parse_args([cli.hyphenated(word) for word in arguments])
    bids = given.dir.resolve() / "bids"
    out = given.dir.resolve() / "derivatives"
    _clear(bids, out)
    controls, patients = given.controls, given.patients
    seed, system = given.random_seed, SYSTEMS[given.modality]
    print(f"Simulating {controls} controls and {patients} patients in {bids}", flush=True)
    with store.writing(bids / "README"), lazy.thread_limit(processes.most_processes()):
        lazy.simulate_cohort(bids, controls, patients, seed=seed, system=system, spikes=True)
    for level, extra in (("participant", ["--no-reports"]), ("group", [])):
        print(f"megabnapp {bids} {out} {level}", flush=True)
        if code := cli.main([str(bids), str(out), level, *extra]):
            return code
    print(_found(bids, out))
    print(f"All of this is simulated. Open {out / 'group.html'}")
    return 0


def _clear(*folders: Path) -> None:
    """Remove the people of an earlier demo, and refuse a folder that holds anything else."""
    for folder in filter(Path.exists, folders):
        if not folder.is_dir() or (any(folder.iterdir()) and not paths.is_simulated(folder)):
            fault = "holds something other than an earlier demo"
            raise UsageError(fault, "Choose an empty folder", folder)
    for folder, group in product(folders, ("control", "patient")):
        for person in list(folder.glob(f"sub-{group}[0-9][0-9]*")):
            with store.writing(person):
                if person.is_dir():
                    shutil.rmtree(person)
                else:
                    person.unlink()


def _found(bids: Path, out: Path) -> str:
    """How often each method's main place is near the planted focus."""
    planted = lazy.read_result(bids / "sourcedata" / "planted_foci.tsv")
    truth = planted.drop_duplicates("participant_id")
    near: Counter[str] = Counter()
    for row in truth.itertuples():
        for method, found in lazy.read_findings(out, row.participant_id).items():
            apart_mm = math.dist(found[0].place.mni_mm, (row.mni_x, row.mni_y, row.mni_z))
            near[lazy.BY_NAME[method].title] += apart_mm <= 20
    counts = (f"{title.lower()} within 20 mm of {count}" for title, count in near.items())
    return f"Of {len(truth)} planted foci, each method's main place is: {', '.join(counts)}."


if __name__ == "__main__":
    sys.exit(main())
