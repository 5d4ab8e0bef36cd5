"""The examples run, and the manual matches the code."""

import ast
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from eeg_files import write_edf
from eeg_study import NAMES
from support import SFREQ, rewrite

from megabnapp import __version__
from megabnapp.analyses import BY_NAME
from megabnapp.anatomy import template
from megabnapp.anatomy.geometry import transform
from megabnapp.settings import options, respelt
from megabnapp.simulation.activity import Focus
from megabnapp.simulation.physiology import Traits, resting
from megabnapp.workflows.config_file import read_config

CHECKOUT = Path(__file__).parents[1]
EXAMPLES = CHECKOUT / "examples"
PAGES = [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/*.md")), *EXAMPLES.glob("*.md")]


def test_the_options_page_is_up_to_date():
    script = runpy.run_path(str(CHECKOUT / "scripts/write_options_page.py"))
    assert script["PAGE"].read_text() == script["page"]()


FIGURE = r"\d+ (?:of|to) \d+|\d+(?:\.\d+)?%|\d+\.\d+|\d+(?= s\b| times)"


def section(page, title):
    return (CHECKOUT / page).read_text().split(f"# {title}\n")[1].split("\n## ")[0]


def unmeasured(text):
    """Its figures that neither the table of claims nor the page on speed has."""
    claims = re.findall(r"^\| \[.*\|(.*)\|$", section("docs/validation.md", "Validation"), re.M)
    assert all(result.strip() for result in claims)
    measured = "\n".join([*claims, (CHECKOUT / "docs/speed.md").read_text()])
    return set(re.findall(FIGURE, text)) - set(re.findall(FIGURE, measured))


def test_the_readmes_figures_are_the_measured_ones():
    text = section("README.md", "Limits") + section("README.md", "Figures")
    assert len(re.findall(FIGURE, text)) > 10
    assert unmeasured(text) == set()
    assert unmeasured("In 61 of 63, with an AUC of 0.999") == {"61 of 63", "0.999"}


@pytest.mark.parametrize("page", ["validation.md", "speed.md"])
def test_a_script_writes_each_table_of_results(page):
    text = (CHECKOUT / "docs" / page).read_text().split("## The real data")[0]
    scripts = "".join(path.read_text() for path in CHECKOUT.glob("benchmarks/*.py"))
    tables = re.findall(r"(?:<!-- (.*) -->)?\n\n\| (?!Claim)", text)
    names = tables + re.findall(r"^\| \[(.*?)\]", text, re.M)
    assert len(tables) == text.count("<!--")
    assert [name for name in names if not name or f'"{name}"' not in scripts] == []


def read_options(sources):
    """The attributes that are read of anything named `settings`, or by `Settings` itself."""
    found = set()
    for text in sources:
        tree = ast.parse(text)
        own = [node for node in tree.body if getattr(node, "name", "") == "Settings"]
        for owner, root in [("settings", tree), *(("self", node) for node in own)]:
            found |= {
                node.attr
                for node in ast.walk(root)
                if isinstance(node, ast.Attribute)
                and ast.unparse(node.value).rpartition(".")[2] == owner
            }
    return found


def test_every_option_is_used():
    sources = [path.read_text() for path in CHECKOUT.glob("megabnapp/**/*.py")]
    assert respelt(dict.fromkeys(options())).keys() - read_options(sources) == set()
    assert read_options(["self.noise, settings.run  # settings.task"]) == {"run"}


def test_the_package_imports_each_of_its_nine_packages():
    sources = [*CHECKOUT.glob("megabnapp/**/*.py"), CHECKOUT / "megabnapp/lazy.pyi"]
    trees = (ast.parse(path.read_text()) for path in sources)
    nodes = [node for tree in trees for node in ast.walk(tree)]
    names = [node.module or "" for node in nodes if isinstance(node, ast.ImportFrom)]
    names += [one.name for node in nodes if isinstance(node, ast.Import) for one in node.names]
    nine = "mne_bids mne nibabel bids numpy scipy pandas sklearn jinja2"
    assert set(nine.split()) <= {name.partition(".")[0] for name in names}


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text())
    assert [name for name, _ in links if not (page.parent / name).exists()] == []
    for name, anchor in (link for link in links if link[1]):
        titles = re.findall(r"^#+ (.*)", (page.parent / (name or page.name)).read_text(), re.M)
        assert anchor in [re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in titles]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "made"),
    [("owen2023", "bandpower"), ("ramaraju2020", "hubs"), ("nissen2018", "localization")],
)
def test_each_papers_config(study, head, rest, aal, name, made):
    study.add(head, rest)
    assert study.quick("--config", EXAMPLES / f"{name}.toml", scan=True) == 0
    assert len(list(study.out.rglob(f"*_{made}.tsv"))) == max(
        len(read_config(EXAMPLES / f"{name}.toml").get("atlas", ())), 1
    )


@pytest.mark.slow
def test_one_patient_against_shared_norms(cohort, study):
    command = [
        EXAMPLES / "one_patient.sh",
        cohort.bids,
        study.out,
        "patient04",
        cohort.out / "group",
        "--epoch-length",
        "20",
        "--n-epochs",
        "2",
    ]
    subprocess.run(
        command,
        check=True,
        env=os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"},
    )
    expected = cohort.table("atlas-Lausanne114_markers.tsv").query(
        "participant_id == 'sub-patient04'"
    )
    assert study.table("atlas-*_markers.tsv")["ma_r"].tolist() == pytest.approx(
        expected["ma_r"].tolist(), abs=0.02
    )


@pytest.mark.slow
def test_a_table_from_other_software(study):
    done = subprocess.run(
        [sys.executable, EXAMPLES / "other_software.py", study.out],
        check=True,
        capture_output=True,
        text=True,
    )
    assert float(re.search(r"ma_r=([\d.]+)", done.stdout)[1]) == pytest.approx(
        study.table("*_markers.tsv")["ma_r"].item()
    )


@pytest.mark.slow
def test_the_walk_through(scalp, rng, tmp_path, monkeypatch):
    """Its commands run as written, on simulated people. The template's image is the T1."""
    blocks = re.findall(r"```sh\n(.*?)```", (CHECKOUT / "docs/walkthrough.md").read_text(), re.S)
    alone, controls, norms, together = blocks
    monkeypatch.chdir(tmp_path)
    place = np.array([-55, -25, 25])
    centre = np.linalg.norm(scalp.sources.positions_mm - place, axis=1).argmin()
    focus = Focus(scalp.patch(centre, 8), "delta", 100, coherent=False)
    hum = 5 * np.sin(2 * np.pi * 50 * np.arange(120 * SFREQ) / SFREQ) * rng.normal(size=(19, 1))
    for name in ("monday", "c1", "c2", "c3", "c4", "c5"):
        readings = resting(scalp, 120 * SFREQ, rng, Traits.draw(rng))
        readings += focus.readings(scalp, 120 * SFREQ, rng) * (name == "monday")
        write_edf(tmp_path / f"{name}.edf", NAMES, 1e6 * readings + hum)
    t1 = template.brain_image()
    mask = (
        np.linalg.norm(
            transform(t1.affine, np.indices(t1.data.shape).T).T - place[:, None, None, None], axis=0
        )
        < 25
    )
    nib.save(nib.Nifti1Image(t1.data, t1.affine), "t1.nii.gz")
    nib.save(
        nib.Nifti1Image((mask & (t1.data > 0)).astype(np.uint8), t1.affine), "resection.nii.gz"
    )

    def run(commands):
        path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
        subprocess.run(["bash", "-ec", commands], check=True, env=os.environ | {"PATH": path})
        return Path("case17/derivatives/sub-01.html").read_text()

    assert "Left parietal</b>, largest at C3 and T7, by the focus scan" in run(alone)
    run(controls)
    rewrite(Path("controls/bids/participants.tsv"), lambda table: table.assign(group="control"))
    run(norms)
    report = run(together)
    assert "of 5 controls" in report
    assert "resection takes it." in report


def test_the_changelog_begins_with_this_release():
    releases = re.findall(r"^## (.*)", (CHECKOUT / "CHANGELOG.md").read_text(), re.M)
    assert releases[0] == __version__
    assert len(set(releases)) == len(releases)


def test_only_the_analyses_name_an_analysis():
    """The exceptions read older results, and give the public tables their documented names."""
    exempt = {"migrate.py", "raw.py", "result.py"}
    names = set(BY_NAME) - {"abnormality"}  # which is also the word for a region's largest |z|
    for path in CHECKOUT.glob("megabnapp/**/*.py"):
        if not ({"analyses", "simulation"} & set(path.parts[-3:]) or path.name in exempt):
            nodes = ast.walk(ast.parse(path.read_text()))
            assert not names & {one.value for one in nodes if isinstance(one, ast.Constant)}, path
