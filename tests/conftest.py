import os
import shutil
from pathlib import Path

import mne
import numpy as np
import pytest
from hypothesis import settings
from support import SECONDS, SFREQ, Study

from megabnapp.dataset.freesurfer import FreeSurfer
from megabnapp.simulation import activity, bids
from megabnapp.simulation.cohort import simulate_cohort
from megabnapp.simulation.head import make_head, sensor_array

settings.register_profile("seeded", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The cohort takes a minute to make, so one worker runs all the tests that use it."""
    for item in items:
        if "cohort" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("cohort"))


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("MEGABNAPP_TEST_DATA"):
        pytest.skip("MEGABNAPP_TEST_DATA does not name a folder of real data")
    return Path(os.environ["MEGABNAPP_TEST_DATA"]).resolve()


@pytest.fixture(scope="session")
def aal():
    from megabnapp.dataset.atlas_names import DEBIAN_AAL

    if not DEBIAN_AAL.exists():
        pytest.skip("Debian's mricron-data is not installed")
    return DEBIAN_AAL


@pytest.fixture(scope="session")
def head():
    return make_head(sensor_array("ctf275", SFREQ), np.random.default_rng(0))


@pytest.fixture(scope="session")
def neuromag():
    return make_head(sensor_array("neuromag", SFREQ), np.random.default_rng(1))


@pytest.fixture(scope="session")
def rest(head):
    """Readings with no artefact."""
    readings = activity.resting(head, SECONDS * SFREQ, np.random.default_rng(2))
    readings.flags.writeable = False
    return readings


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture
def study(tmp_path, capsys):
    yield Study(tmp_path, capsys)
    shutil.rmtree(tmp_path, ignore_errors=True)


@pytest.fixture(scope="session")
def cohort(tmp_path_factory):
    """Six controls and four patients, taken through both levels. Tests must not change it."""
    made = Study(tmp_path_factory.mktemp("cohort"))
    list(simulate_cohort(made.bids, 6, 4, seconds=44, n_heads=1))
    options = ["--epoch-length", 20, "--n-epochs", 2, "--epoch-spacing", 0, "--no-reports"]
    assert made.run("participant", "--analyses", "abnormality", "hubs", *options) == 0
    assert made.run("group", "--no-reports") == 0
    return made


@pytest.fixture
def copied(cohort, study):
    """A study with the cohort's tables, but not its recordings, to change at will."""
    shutil.copytree(cohort.out, study.out)
    shutil.copy(cohort.bids / "participants.tsv", study.bids)
    return study


@pytest.fixture
def person(study, head, rest, rng):
    """A recording's header, and anatomy with exact landmarks."""
    path = study.add(head, rest[:, :10])
    bids.write_anatomy(study.bids, "sub-01", head, rng, error_mm=0)
    return mne.io.read_info(path, verbose="error"), FreeSurfer(
        study.bids / "derivatives/freesurfer/sub-01"
    )
