"""Random sequences of runs and edits, held against a model of what must be in the folder."""

import shutil
from functools import cache
from itertools import count

import numpy as np
import pytest
from eeg_files import write_edf
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, rule, run_state_machine_as_test
from patient_folder import ERIKA, Patient, other_eeg
from support import Study, contents, read, rewrite, write_resection

import megabnapp
from megabnapp.simulation.physiology import resting

EEG = ("--max-frequency", 30, "--line-freq", 50)
FLAGS = {"plain": (), "power": ("--region-signal", "power"), "filtered": ("--exclude-events", "x")}
SLIPS = {"no anatomy": ("--anatomy", "freesurfer"), "long epoch": ("--epoch-length", 999)}
EDF = "sub-p/eeg/sub-p_task-rest_eeg.edf"
POWER = "sub-p/eeg/sub-p_task-rest_atlas-Lausanne114_bandpower.tsv"
FRACTIONS = "sub-p/anat/sub-p_atlas-Lausanne114_resection.tsv"
SCORES = "group/atlas-Lausanne114_abnormality.tsv"
SIDES = {"left": -50.0, "right": 50.0}


class World:
    """Five controls who are done, two other sets of norms, and fresh runs of one patient."""

    def __init__(self, root, scalp):
        self.root, self.names, self.numbers = root, scalp.info.ch_names, count()
        self.signals = {
            name: 1e6 * resting(scalp, 24 * 250, np.random.default_rng(seed))
            for seed, name in enumerate("12345AB")
        }
        self.start = Study(root / "start")
        rows = "".join(f"sub-{label}\tcontrol\n" for label in "12345")
        table = f"participant_id\tgroup\n{rows}sub-p\tpatient\n"
        (self.start.bids / "participants.tsv").write_text(table)
        for label in "12345":
            path = self.start.bids / EDF.replace("sub-p", f"sub-{label}")
            write_edf(path, self.names, self.signals[label])
            assert self.participant(self.start, label=label) == 0
        theirs = self.study()
        assert theirs.run("group", "--no-reports") == 0
        for name, factor in (("near", 1.5), ("far", 3)):
            folder = shutil.copytree(theirs.out / "group", root / name / "group")
            rewrite(next(folder.glob("*_norms.tsv")), lambda t, k=factor: t.assign(sd=k * t["sd"]))

    def study(self):
        return Study(shutil.copytree(self.start.root, self.root / str(next(self.numbers))))

    def participant(self, study, *flags, label="p"):
        common = [*EEG, "--analyses", "abnormality", "--epoch-length", 20, "--no-reports"]
        chosen = ["--anatomy", "template", "--participant-label", label]
        return study.run("participant", *common, *chosen, *flags)

    @cache  # noqa: B019
    def fresh(self, recording="A", flags="plain", side="left"):
        study = self.study()
        write_edf(study.bids / EDF, self.names, self.signals[recording])
        write_resection(study, "sub-p", SIDES[side])
        assert self.participant(study, *FLAGS[flags]) == 0
        study.run("group", "--no-reports")
        return contents(study.out, "**/*.tsv")


class Runs(RuleBasedStateMachine):
    """`power` and `fractions` are what the results in place must be of, or None for no results."""

    def __init__(self, world):
        super().__init__()
        self.world, self.study = world, world.study()
        self.power = self.fractions = self.norms = None
        self.record("A")
        self.draw("left")

    def record(self, recording):
        path = self.study.bids / EDF
        path.unlink(missing_ok=True)
        write_edf(path, self.world.names, self.world.signals.get(recording, np.ones((19, 250))))
        if recording == "unfetched":
            path.unlink()
            path.symlink_to("absent")
        self.recording = recording

    def draw(self, mask):
        folder = self.study.bids / "derivatives/resections"
        shutil.rmtree(folder, ignore_errors=True)
        path = write_resection(self.study, "sub-p", SIDES.get(mask, 0.0))
        if mask == "corrupt":
            path.write_text("no image")
        elif mask == "removed":
            path.unlink()
        elif mask == "unmounted":
            shutil.rmtree(folder)
        self.mask = mask

    @rule(
        recording=st.sampled_from([None, "A", "B", "corrupt", "unfetched"]),
        mask=st.sampled_from([None, *SIDES, "corrupt", "removed", "unmounted"]),
        flags=st.sampled_from(["plain", *FLAGS, *SLIPS]),
        force=st.booleans(),
    )
    def participant(self, recording, mask, flags, force):
        self.record(recording or self.recording)
        self.draw(mask or self.mask)
        before = contents(self.study.out, "sub-p/**/*.tsv")
        code = self.world.participant(self.study, *(FLAGS | SLIPS)[flags], *["--force"] * force)
        is_sound = self.recording in self.world.signals and flags in FLAGS
        assert (code == 0) == (is_sound and self.mask != "corrupt")
        if flags != "no anatomy":
            if is_sound:
                self.power = (self.recording, flags)
            elif self.power and self.recording not in ("unfetched", self.power[0]):
                self.power = None
            if self.mask != "unmounted":
                self.fractions = self.mask if self.mask in SIDES else None
        now = contents(self.study.out, "sub-p/**/*.tsv")
        assert now.get(POWER) == (self.power and self.world.fresh(*self.power)[POWER])
        expected = self.fractions and self.world.fresh(side=self.fractions)[FRACTIONS]
        assert now.get(FRACTIONS) == expected
        aside = contents(self.study.out, "earlier/**/*.tsv").values()
        results = {name: content for name, content in before.items() if "finding" not in name}
        assert all(name in now or content in aside for name, content in results.items())

    @rule(norms=st.sampled_from([None, "near", "far"]))
    def group(self, norms):
        out = self.study.out
        before = contents(out, "**/*.tsv")
        folder = self.world.root / norms / "group" if norms else out / "group"
        code = self.study.run("group", "--no-reports", *(["--norms", folder] if norms else []))
        assert (code != 0) == (self.power is not None and self.power[1] == "power")
        after = contents(out, "**/*.tsv")
        if code or norms != self.norms:
            results = {content for name, content in before.items() if "finding" not in name}
            assert results <= set(after.values())
        if code:
            return
        self.norms = norms
        own = read(out / SCORES).query("participant_id == 'sub-p'")
        markers = after.get(SCORES.replace("abnormality", "markers"), b"")
        assert (b"sub-p\t" in markers) == bool(self.power and self.fractions)
        assert len(own) == 114 * bool(self.power)
        if self.power:
            expected = megabnapp.score_abnormality(
                read(out / POWER).assign(participant_id="sub-p"),
                megabnapp.read_norms(folder / "atlas-Lausanne114_norms.tsv"),
            )
            np.testing.assert_allclose(own["abnormality"], expected["abnormality"], 1e-6)
            assert list(out.glob("sub-p/anat/*_desc-abnormality_statmap.nii.gz"))

    @rule()
    def move(self):
        old, root = self.study.root, self.world.root / str(next(self.world.numbers))
        shutil.copytree(old, root, symlinks=True, copy_function=shutil.copy)
        shutil.rmtree(old)
        self.study = Study(root)

    def teardown(self):
        self.participant("A", "left", "plain", False)
        self.group(None)
        fresh = self.world.fresh()
        assert contents(self.study.out, "[gs]*/**/*.tsv") == fresh
        shutil.rmtree(self.study.root)


@pytest.mark.slow
def test_no_sequence_of_runs_loses_a_result_or_uses_a_stale_one(tmp_path, scalp):
    world = World(tmp_path, scalp)
    limits = settings(
        max_examples=14, stateful_step_count=14, suppress_health_check=list(HealthCheck)
    )
    run_state_machine_as_test(lambda: Runs(world), settings=limits)


class Ward:
    """Two recordings, a clip of the first with a mark of its own, and another patient's."""

    def __init__(self, root, microvolts):
        self.root, self.numbers = root, count()
        given = Patient(root)
        first = other_eeg(microvolts, 1)
        self.files = {
            "first": given.edf("first.edf", first, [(5, 0, "wife phoned")], who=ERIKA),
            "clip": given.edf("clip.edf", first[:, 2500:7500], [(3, 0, "EC")], who=ERIKA),
            "second": given.edf("second.edf", other_eeg(microvolts, 2)[:, :7500], who=ERIKA),
            "other": given.edf("other.edf", other_eeg(microvolts, 3), who="1 M X Li_Wu"),
        }


class Visits(RuleBasedStateMachine):
    """`marks`, `bad` and `own` are what the first recording and the folder must have by now."""

    def __init__(self, ward):
        super().__init__()
        self.ward, self.patient = ward, Patient(ward.root / str(next(ward.numbers)))
        self.marks, self.bad, self.own = {(5, 0, "note 1")}, set(), {}
        self.given, self.tabled, self.flags, self.state, self.power = set(), set(), (), None, None
        self.run("first", "none", False)

    @rule(
        name=st.sampled_from([None, "first", "clip", "second", "other"]),
        flags=st.sampled_from(["none", "none", "power", "forget"]),
        force=st.booleans(),
    )
    def run(self, name, flags, force):
        words = {"power": ["--region-signal", "power"], "forget": ["--forget", "region-signal"]}
        files = [self.ward.files[name]] if name else []
        code = self.call(*files, *words.get(flags, []), *["--force"] * force)
        assert code == (64 if name == "other" else 0)
        if not code:
            self.marks |= {(13, 0, "EC")} if name == "clip" and name not in self.given else set()
            self.given.add(name)
            self.flags = self.flags if flags == "none" else (flags,)
            self.check()

    @rule(onset=st.sampled_from([15, 25]))
    def give_table(self, onset):
        path = self.ward.root / "marks.csv"
        path.write_text(f"file,time,label\nfirst,00:00:{onset},spike\n")
        assert self.call("--marks", path) == 0
        now = {(onset, 0, "spike")}
        self.marks, self.tabled = (self.marks - (self.tabled - now)) | (now - self.tabled), now
        self.check()

    @rule(onset=st.integers(30, 32), drop=st.booleans())
    def edit_marks(self, onset, drop):
        kept = sorted(self.marks)[1:] if drop else sorted(self.marks)
        self.marks = {*kept, (onset, 0, "eyes open")}
        rows = "".join(f"{at}\t{length}\t{label}\n" for at, length, label in self.marks)
        self.patient.beside("events.tsv").write_text(f"onset\tduration\ttrial_type\n{rows}")

    @rule(name=st.sampled_from(["O2", "F3"]))
    def mark_bad(self, name):
        self.bad.add(name)
        rewrite(
            self.patient.beside("channels.tsv"),
            lambda table: table.assign(
                status=np.where(table["name"].isin(self.bad), "bad", "good")
            ),
        )

    @rule(
        name=st.sampled_from(
            [
                "derivatives/sub-01/figures/sub-01_a.svg",
                "bids/sub-01/eeg/notes.txt",
                "private/sub-01/letter.txt",
            ]
        )
    )
    def put_file(self, name):
        path = self.patient.root / "patient" / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(self.own.setdefault(name, f"mine {len(self.own)}"))

    @rule()
    def move(self):
        root = self.ward.root / str(next(self.ward.numbers))
        self.patient = Patient(self.patient.root.rename(root))

    def call(self, *words):
        return self.patient.command(
            *words, "--analyses", "abnormality", "--no-reports", "--omp-nthreads", 1
        )

    def check(self):
        patient = self.patient
        assert sorted(patient.marks()) == sorted(self.marks)
        assert len(list(patient.bids.rglob("*.vhdr"))) == 1 + ("second" in self.given)
        assert {
            name: (patient.root / "patient" / name).read_text() for name in self.own
        } == self.own
        assert set(patient.qc("*acq-01_qc.json")["Cleaning"]["bad_channels"]) == self.bad
        is_power = (
            b'"region_signal": "power"' in patient.one("*acq-01*_bandpower.json").read_bytes()
        )
        assert is_power == (self.flags == ("power",))
        state, power = (is_power, set(self.bad)), patient.one("*acq-01*_bandpower.tsv").read_bytes()
        assert (power == self.power) == (state == self.state)
        self.state, self.power = state, power

    def teardown(self):
        self.run("first", "none", False)
        self.patient.assert_nameless()
        shutil.rmtree(self.patient.root)


@pytest.mark.slow
def test_no_sequence_of_calls_and_edits_loses_anything_in_a_patients_folder(tmp_path, microvolts):
    ward = Ward(tmp_path, microvolts)
    limits = settings(
        max_examples=8, stateful_step_count=12, suppress_health_check=list(HealthCheck)
    )
    run_state_machine_as_test(lambda: Visits(ward), settings=limits)
