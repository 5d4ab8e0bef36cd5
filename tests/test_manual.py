"""The examples run, and the manual matches the code."""

import os
import re
import runpy
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

from megabnapp import cli
from megabnapp.settings import options

CHECKOUT = Path(__file__).parents[1]
EXAMPLES = CHECKOUT / "examples"
PAGES = [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/*.md")), *EXAMPLES.glob("*.md")]


def test_the_options_page_is_up_to_date():
    script = runpy.run_path(str(CHECKOUT / "scripts/write_options_page.py"))
    assert script["PAGE"].read_text() == script["page"]()


def test_every_option_is_used():
    source = "".join(path.read_text() for path in CHECKOUT.glob("megabnapp/**/*.py"))
    assert [
        name for name in options() if not re.search(rf"\b(settings|self)\.{name}\b", source)
    ] == []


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


def test_no_two_modules_share_a_name():
    paths = CHECKOUT.glob("megabnapp/**/*.py")
    names = [path.parent.name if path.stem == "__init__" else path.stem for path in paths]
    assert [name for name, count in Counter(names).items() if count > 1] == []
