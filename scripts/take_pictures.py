"""Renew the manual's pictures: ``take_pictures.py DEMO_FOLDER``, with ``tests`` on the path."""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from eeg_files import write_edf
from marked import spikes
from PIL import Image
from playwright.sync_api import Page, sync_playwright
from support import SFREQ
from unmarked import LEFT, TIMES, negative, seizure

from megabnapp.simulation.activity import Focus
from megabnapp.simulation.head import make_head, sensor_array
from megabnapp.simulation.physiology import resting
from megabnapp.workflows.patient.command import main as patient

DOCS = Path(__file__).parents[1] / "docs"


def ward_report(folder: Path, *, with_events: bool) -> Path:
    """The report of simulated EEG with left temporal slowing, or with spikes and a seizure."""
    rng, n = np.random.default_rng(1), 180 * SFREQ
    head = make_head(sensor_array("eeg", SFREQ), rng)
    centre = np.linalg.norm(head.sources.positions_mm - LEFT, axis=1).argmin()
    microvolts = 1e6 * resting(head, n, rng)
    if with_events:
        field = negative(head, LEFT)
        microvolts += 80 * spikes(field, TIMES, n) + 70 * seizure(field, 120, n)
    else:
        microvolts += 1e6 * Focus(head.patch(centre, 8), "delta", 100).readings(head, n, rng)
    write_edf(folder / "monday.edf", head.info["ch_names"], microvolts)
    patient([str(folder / "monday.edf"), "--output", str(folder / "case"), "--line-freq", "50"])
    return folder / "case/derivatives/sub-01.html"


def take(page: Page, report: Path, name: str, section: str) -> None:
    """A picture of one section; of the overview, with the header above it."""
    page.goto(report.resolve().as_uri())
    page.add_style_tag(content="header, nav { position: static }")
    box = page.locator(f"#{section}").bounding_box()
    top = 0 if section == "overview" else box["y"]
    clip = {"x": 0, "y": top, "width": 1180, "height": min(box["y"] + box["height"] - top, 1000)}
    page.screenshot(path=(path := DOCS / f"{name}.png"), clip=clip, full_page=True)
    Image.open(path).quantize(method=Image.Quantize.FASTOCTREE).save(path, optimize=True)


if __name__ == "__main__":
    with sync_playwright() as playwright, tempfile.TemporaryDirectory() as scratch:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"),
            args=["--disable-background-networking", "--disable-component-update"],
            chromium_sandbox=os.geteuid() != 0,
        )
        page = browser.new_page(viewport={"width": 1180, "height": 800})
        (cohorts,) = Path(sys.argv[1]).rglob("sub-patient07.html")
        take(page, cohorts, "report", "overview")
        take(page, cohorts, "viewer", "mri")
        take(page, ward_report(Path(scratch, "a"), with_events=False), "alone", "overview")
        take(page, ward_report(Path(scratch, "b"), with_events=True), "candidates", "candidates")
