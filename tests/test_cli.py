import json
import platform
import subprocess
import sys
from pathlib import Path

import pytest
from support import touch

import megabnapp
from megabnapp import cli


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_help_and_version_import_nothing_heavy(flag):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "megabnapp", flag],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "megabnapp" in done.stdout
    assert not imported & {"numpy", "pandas", "mne", "bids", "scipy", "rich"}


def test_a_rerun_with_nothing_to_do_imports_nothing_heavy(study, head, rest):
    study.add(head, rest)
    assert study.quick(scan=True) == 0
    flags = study.arguments(
        "participant", "--template-anatomy", "--epoch-length", 20, "--no-reports"
    )
    command = [sys.executable, "-X", "importtime", "-m", "megabnapp", *flags]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "1 of them up to date" in done.stdout
    assert not imported & {"mne", "matplotlib", "sklearn"}


@pytest.mark.parametrize(
    ("level", "flags", "code", "said"),
    [
        ("grup", [], 17, "nearest match is group"),
        ("participant", ["--bogus"], 64, "--bogus"),
        ("participant", ["--epoch-length", "-3"], 64, "not a whole number"),
        ("participant", ["--head-model", "fem"], 64, "spheres, sphere, bem"),
        ("participant", ["--atlas", "Lausanne115"], 64, "Lausanne114"),
        ("participant", ["--participant-label", "02"], 18, "has no sub-02"),
        ("participant", ["--session-label", "x"], 18, "no MEG recording with ses x"),
        ("participant", ["--resection-dir", "nowhere"], 66, "--resection-dir"),
        ("participant", ["--no-reports"], 66, "--template-anatomy"),
        ("participant", ["--config", "nowhere.toml"], 66, "not found"),
        ("group", [], 66, "Run the participant level"),
    ],
)
def test_exit_codes(study, level, flags, code, said):
    touch(study.bids, "sub-01/meg/sub-01_task-rest_meg.fif")
    assert study.run(level, *flags) == code
    assert said in study.said


def test_invalid_bids_and_unusable_output_folders(study):
    touch(study.bids, "sub-01/meg/sub-01_run-1_task-rest_meg.fif")
    assert study.quick() == 16
    (study.bids / "dataset_description.json").unlink()
    assert study.quick() == 16
    assert study.quick("--skip-bids-validation") == 65
    for out, code in (
        (study.bids, 64),
        (study.bids / "sub-01/x", 64),
        (study.bids / "derivatives/freesurfer", 64),
        (study.out / ".bidsignore/x", 73),
    ):
        study.out = out
        assert study.quick("--skip-bids-validation") == code


def test_flags_override_the_config_whose_paths_are_its_own(study):
    config = study.config(
        'epoch-length = 30\nn_epochs = 2\natlas = "Lausanne68"\nfs_subjects_dir = "fs"\nforce = '
        "true"
    )
    settings = cli.parse(study.arguments("participant", *config, "--epoch_length=40"))
    assert (
        (settings.epoch_length, settings.n_epochs),
        settings.atlas,
        settings.freesurfer,
        settings.force,
    ) == (
        (40, 2),
        ("Lausanne68",),
        study.root / "fs",
        True,
    )


def test_configs_add_up_and_a_recordings_decisions_are_the_last_ones(study):
    texts = (
        "n_epochs = 2\nepoch_length = 30\n[subjects.01]\ncomponents = [1]\n"
        "[recordings.a]\naccept = ['seizure 1-20']\ninterference = [2]\n"
        "[recordings.b]\nreject = ['seizure 3-30']",
        "n_epochs = 3\n[recordings.a]\nfingerprint = 'f'\n[recordings.b]\nbad_channels = ['Cz']",
    )
    flags = []
    for number, text in enumerate(texts):
        (path := study.root / f"{number}.toml").write_text(text)
        flags += ["--config", path]
    settings = cli.parse(study.arguments("participant", *flags))
    assert (settings.n_epochs, settings.epoch_length) == (3, 30)
    a, b = (settings.override("01", stem) for stem in "ab")
    assert (a.accept, a.components, a.interference) == (None, (1,), (2,))
    assert (b.reject, b.bad_channels) == (("seizure 3-30",), ("Cz",))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("epoch_lenght = 3", "nearest match is epoch_length"),
        ('force = "no"', "neither true nor false"),
        ("a = = 1", "not valid TOML"),
        ("[subjects.9]\ncomponents = [1]", "sub-9, who is not"),
    ],
)
def test_a_faulty_config_is_named(study, text, said):
    assert study.run("participant", *study.config(text)) == 64
    assert said in study.said
    assert "config.toml" in study.said


def test_the_boutiques_descriptor_is_valid(tmp_path, capsys):
    with pytest.raises(SystemExit):
        cli.main(["--bids-exec-spec"])
    (tmp_path / "descriptor.json").write_text(text := capsys.readouterr().out)
    subprocess.run(
        [Path(sys.executable).with_name("bosh"), "validate", tmp_path / "descriptor.json"],
        check=True,
    )
    flags = {entry.get("command-line-flag") for entry in json.loads(text)["inputs"]} - {None}
    assert flags == {
        name for name in cli.make_parser()._option_string_actions if name.startswith("--")
    } - {"--help", "--version", "--bids-exec-spec"}


def test_the_public_names_exist():
    assert all(getattr(megabnapp, name) for name in megabnapp.__all__)


def test_reports_only_needs_results(study, head, rest):
    study.add(head, rest[:, :10])
    assert study.run("participant", "--reports-only") == 66
    assert "no results to report on" in study.said


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc has a heap per thread")
@pytest.mark.parametrize(("first", "heaps"), [("pass", 2), ("cli.tune_process()", 1)])
def test_threads_of_a_command_share_one_heap(first, heaps):
    script = (
        f"import ctypes, threading; from megabnapp import cli; {first};"
        "one = threading.Thread(target=bytearray, args=[5000]); one.start(); one.join();"
        "ctypes.CDLL(None).malloc_stats()"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stderr.count("Arena") == heaps
