"""The examples run, and the manual matches the code."""

import ast
import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import pytest

from megabnapp import cli
from megabnapp.settings import options

CHECKOUT = Path(__file__).parents[1]
EXAMPLES = CHECKOUT / "examples"
PAGES = [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/*.md")), *EXAMPLES.glob("*.md")]


def test_the_options_page_is_up_to_date():
    script = runpy.run_path(str(CHECKOUT / "scripts/write_options_page.py"))
    assert script["PAGE"].read_text() == script["page"]()
    assert (CHECKOUT / "docs/thresholds.md").read_text() == script["thresholds_page"]()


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
    assert options().keys() - read_options(sources) == set()
    assert read_options(["self.noise, settings.run  # settings.task"]) == {"run"}


def test_the_package_imports_each_of_its_nine_packages():
    trees = (ast.parse(path.read_text()) for path in CHECKOUT.glob("megabnapp/**/*.py"))
    nodes = [node for tree in trees for node in ast.walk(tree)]
    names = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    names += [one.name for node in nodes if isinstance(node, ast.Import) for one in node.names]
    nine = "mne_bids mne nibabel bids numpy scipy pandas sklearn jinja2"
    assert set(nine.split()) <= {name.partition(".")[0] for name in names}


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "made"),
    [("owen2023", "bandpower"), ("ramaraju2020", "hubs"), ("nissen2018", "localization")],
)
def test_each_papers_config(study, head, rest, aal, name, made):
    study.add(head, rest)
    assert study.quick("--config", EXAMPLES / f"{name}.toml", scan=True) == 0
    assert len(list(study.out.rglob(f"*_{made}.tsv"))) == max(
        len(cli.read_config(EXAMPLES / f"{name}.toml").get("atlas", ())), 1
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
def test_the_walk_through(cohort, tmp_path, monkeypatch):
    """Its commands run as written, but for an epoch that fits the short recordings."""
    blocks = re.findall(r"```(\w+)\n(.*?)```", (CHECKOUT / "docs/walkthrough.md").read_text(), re.S)
    assert [kind for kind, _ in blocks] == ["python", "sh", "sh", "sh"]
    convert, alone, together, resection = (text for _, text in blocks)
    monkeypatch.chdir(tmp_path)
    shutil.copy(next(cohort.bids.glob("sub-patient01/meg/*.fif")), "patient01_rest_raw.fif")
    mask = next(cohort.bids.glob("derivatives/resections/sub-patient01/anat/*n_mask.nii*"))
    nib.save(nib.load(mask), "plan.nii.gz")

    def run(commands):
        ours = f'megabnapp() {{ "{sys.executable}" -m megabnapp "$@" --epoch-length 20; }}\n'
        subprocess.run(["bash", "-ec", ours + commands], check=True)
        return Path("out/sub-patient01.html").read_text()

    subprocess.run([sys.executable, "-c", convert], check=True)
    for folder in ("derivatives/freesurfer", "sub-patient01/anat"):
        shutil.copytree(cohort.bids / folder, f"bids/{folder}")
    assert "</b>, by the focus scan." in run(alone)
    for number in range(1, 6):
        shutil.copytree(cohort.bids / f"sub-control0{number}", f"bids/sub-control0{number}")
    shutil.copy(cohort.bids / "participants.tsv", "bids")
    Path("bids/dataset_description.json").write_text(
        (cohort.bids / "dataset_description.json").read_text()
    )
    assert "no resection has been measured" in run(together)
    assert "The plan “first” takes it." in run(resection)
