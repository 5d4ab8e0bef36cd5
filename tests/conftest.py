import copy
import os
import shutil
from pathlib import Path

import joblib
import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import settings
from marked import spikes
from patient_folder import Patient, other_eeg
from playwright.sync_api import sync_playwright
from support import BANDS, SECONDS, SFREQ, Study
from unmarked import LEFT, RIGHT, TIMES, negative, seizure

from megabnapp import cli
from megabnapp.anatomy import parcellation
from megabnapp.anatomy.atlas_files import bundled
from megabnapp.anatomy.freesurfer import FreeSurfer
from megabnapp.forward import spheres
from megabnapp.preprocessing import meg
from megabnapp.simulation import bids
from megabnapp.simulation.head import make_head, sensor_array
from megabnapp.simulation.people import simulate_cohort
from megabnapp.simulation.physiology import resting

QUIET = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)

settings.register_profile("seeded", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The cohort takes a minute to make, so one worker runs all the tests that use it."""
    for item in items:
        if "cohort" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("cohort"))


def remembered(function, most):
    """The function, with its last few results kept by the content of their arguments."""
    results = {}

    def cached(*arguments):
        key = joblib.hash(arguments)
        found = results.pop(key) if key in results else function(*arguments)
        results[key] = found
        if len(results) > most:
            del results[next(iter(results))]
        return copy.deepcopy(found)

    return cached


@pytest.fixture(scope="session", autouse=True)
def _geometry_once():
    """Most tests put the same head in the same helmet, whose geometry is half of a short run."""
    with pytest.MonkeyPatch.context() as patch:
        for module, name, most in (
            (meg, "make_candidates", 4),
            (spheres.Spheres, "__call__", 12),
            (parcellation, "Ribbon", 2),
        ):
            patch.setattr(module, name, remembered(getattr(module, name), most))
        yield


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("MEGABNAPP_TEST_DATA"):
        pytest.skip("MEGABNAPP_TEST_DATA does not name a folder of real data")
    return Path(os.environ["MEGABNAPP_TEST_DATA"]).resolve()


@pytest.fixture(scope="module", params=["generated", pytest.param("real", marks=pytest.mark.slow)])
def data_or_none(request):
    """Runs a test twice: with None, for it to generate its input, and with the real data."""
    return request.getfixturevalue("data") if request.param == "real" else None


@pytest.fixture(scope="session")
def aal():
    from megabnapp.anatomy.atlas_names import DEBIAN_AAL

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
    readings = resting(head, SECONDS * SFREQ, np.random.default_rng(2))
    readings.flags.writeable = False
    return readings


@pytest.fixture(scope="session")
def scalp():
    return make_head(sensor_array("eeg", SFREQ), np.random.default_rng(3))


@pytest.fixture(scope="session")
def microvolts(scalp):
    """Resting EEG with no artefact."""
    readings = 1e6 * resting(scalp, SECONDS * SFREQ, np.random.default_rng(4))
    readings.flags.writeable = False
    return readings


@pytest.fixture(scope="module")
def awake(microvolts):
    return other_eeg(microvolts, 1, 8)[:, : 140 * SFREQ]


@pytest.fixture(scope="module")
def ward(awake, scalp):
    """Left temporal spikes in its first minute, and a right temporal seizure from 90 to 120 s."""
    n = awake.shape[1]
    return (
        awake
        + 80 * spikes(negative(scalp, LEFT), TIMES, n)
        + 70 * seizure(negative(scalp, RIGHT), 90, n)
    )


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture
def patient(tmp_path, capsys):
    return Patient(tmp_path, capsys)


@pytest.fixture
def converted(patient, monkeypatch):
    """With the levels left out, so that only the dataset is written."""
    monkeypatch.setattr(cli, "main", lambda words: 0)
    return patient


@pytest.fixture
def study(tmp_path, capsys):
    yield Study(tmp_path, capsys)
    shutil.rmtree(tmp_path, ignore_errors=True)


@pytest.fixture(scope="session")
def cohort(pytestconfig):
    """Six controls and four patients, taken through both levels. Tests must not change it.

    It is kept in pytest's cache until any file of the package, or this one, changes.
    """
    checkout = pytestconfig.rootpath
    package = (path for path in (checkout / "megabnapp").rglob("*.*") if path.suffix != ".pyc")
    read = [*sorted(package), Path(__file__), checkout / "requirements.txt"]
    digest = joblib.hash([path.read_bytes() for path in read])
    root = pytestconfig.cache.mkdir("cohort")
    if (root / digest).exists():
        return Study(root)
    shutil.rmtree(root)
    made = Study(root)
    simulate_cohort(made.bids, 6, 4, seconds=44, n_heads=1)
    options = ["--epoch-length", 20, "--n-epochs", 2, "--epoch-spacing", 0, "--no-reports"]
    assert made.run("participant", "--analyses", "abnormality", "focus", "hubs", *options) == 0
    assert made.run("group", "--no-reports") == 0
    (root / digest).touch()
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


@pytest.fixture
def tabled(study, rng):
    """Thirty controls and twelve patients with a delta focus in the left insula."""
    regions = list(bundled("Lausanne68").regions)
    power = np.exp(0.1 * rng.normal(size=(42, 68, 5)))
    power[30:, regions.index("insula-lh"), 0] *= 2.5
    ids = [f"sub-{n:02d}" for n in range(42)]
    table = pd.DataFrame(
        (power / power.sum(axis=2, keepdims=True)).reshape(-1, 5),
        pd.MultiIndex.from_product([ids, regions], names=["participant_id", "region"]),
        BANDS,
    ).reset_index()
    number = table["participant_id"].str[4:].astype(int)
    table["resected_fraction"] = (
        (table["region"] == np.where(number % 2, "insula-lh", "cuneus-rh"))
        .astype(float)
        .where(number.between(30, 40))
    )
    table.to_csv(study.root / "table.tsv", sep="\t", index=False, na_rep="n/a")
    people = {
        "participant_id": ids,
        "group": ["hc"] * 30 + ["patient"] * 12,
        "seizure_free": [None] * 30 + ["no", "yes"] * 6,
        "age": np.r_[rng.integers(20, 50, 41), 80],
        "site": ["a", "b"] * 21,
    }
    pd.DataFrame(people).to_csv(study.bids / "participants.tsv", sep="\t", index=False)
    return "--table", study.root / "table.tsv"


@pytest.fixture(scope="module")
def browser():
    if not shutil.which("chromium"):
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=QUIET.split(), chromium_sandbox=False
        )
        yield launched
        launched.close()


@pytest.fixture
def visit(browser):
    """Opens a report. The test fails if the page logs an error or asks for anything."""
    page, trouble = browser.new_page(viewport={"width": 1280, "height": 800}), []
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(error))
    page.on(
        "request",
        lambda request: (
            request.is_navigation_request()
            or request.url.startswith(("data:", "blob:"))
            or trouble.append(request.url)
        ),
    )

    def opened(path):
        assert path.stat().st_size < 8e6
        page.goto(path.as_uri())
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        assert "not a medical device" in page.inner_text("header")
        return page

    yield opened
    page.close()
    assert trouble == []


@pytest.fixture(scope="session")
def reported(cohort, tmp_path_factory):
    study = Study(tmp_path_factory.mktemp("reported"))
    shutil.copytree(cohort.out, study.out)
    study.bids = cohort.bids
    assert study.run("group", "--reports-only") == 0
    return study
