import io

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.image import imread

from megabnapp.records import Epoch, Stretch
from megabnapp.report.parts.page import BLUE, STYLE, Page, panels
from megabnapp.report.parts.plot import LEFT, RIGHT
from megabnapp.report.parts.quality_charts import REASONS, timeline


def shares_along(page, colour):
    """Where the plot has this colour beneath its legend, as parts of its width."""
    pixels = imread(io.BytesIO(page.locator("svg").screenshot()))[..., :3]
    scale = pixels.shape[1] / 648
    plotted = pixels[round(18 * scale) :, round(LEFT * scale) : round(RIGHT * scale)]
    return (
        np.flatnonzero((abs(plotted - to_rgb(colour)).max(2) < 0.3).sum(0) > 12) / plotted.shape[1]
    )


@pytest.mark.parametrize(("seconds", "unit", "end"), [(7200, "s", 7000), (604800, "hours", 160)])
def test_a_minute_can_be_seen_at_its_place_in_any_length(tmp_path, browser, seconds, unit, end):
    fit, rest = seconds // 4, seconds // 2
    left_out = [Stretch(fit, fit + 60, "seizure"), Stretch(fit + 60, fit + 900, "recovery")]
    plot = timeline(seconds, left_out, {"abnormality": [Epoch(rest, rest + 60, 59)]})
    Page(tmp_path, "sub-01", False, None).own_chart("timeline", lambda: plot)
    page = browser.new_page()
    page.goto((tmp_path / "sub-01_timeline.svg").as_uri())
    assert {f"Time ({unit})", "0", str(end)} <= set(page.locator("text").all_text_contents())
    for colour, place in ((REASONS["seizure"], 0.25), (BLUE, 0.5)):
        seen = shares_along(page, colour)
        assert len(seen)
        assert seen == pytest.approx(place, abs=0.011)
    page.close()


def test_a_time_late_in_a_week_is_written_in_full():
    with mpl.rc_context(STYLE):
        figure, (plot,) = panels(9, 2)
        plot.set_xlim(370627, 370633)
        FigureCanvasAgg(figure).draw()
    assert "370630" in [label.get_text() for label in plot.get_xticklabels()]
