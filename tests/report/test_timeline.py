import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb

from megabnapp.records import Epoch, Stretch
from megabnapp.report.parts.page import BLUE, STYLE, panels
from megabnapp.report.parts.quality_charts import REASONS, timeline


def shares_along(figure, colour):
    """Where the plot has this colour, as parts of its width."""
    canvas = FigureCanvasAgg(figure)
    figure.set_dpi(200)
    canvas.draw()
    left, bottom, right, top = figure.axes[0].bbox.extents.astype(int)
    pixels = np.asarray(canvas.buffer_rgba())[::-1][bottom:top, left:right, :3] / 255
    return np.flatnonzero((abs(pixels - to_rgb(colour)).max(2) < 0.02).any(0)) / (right - left)


@pytest.mark.parametrize(("seconds", "unit", "end"), [(7200, "s", 7200), (604800, "hours", 168)])
def test_a_minute_can_be_seen_at_its_place_in_any_length(seconds, unit, end):
    fit, rest = seconds // 4, seconds // 2
    left_out = [Stretch(fit, fit + 60, "seizure"), Stretch(fit + 60, fit + 900, "recovery")]
    figure = timeline(seconds, left_out, {"abnormality": [Epoch(rest, rest + 60, 59)]})
    assert figure.axes[0].get_xlabel() == f"Time ({unit})"
    assert figure.axes[0].get_xlim() == (0, end)
    for colour, place in ((REASONS["seizure"], 0.25), (BLUE, 0.5)):
        seen = shares_along(figure, colour)
        assert len(seen)
        assert seen == pytest.approx(place, abs=0.011)


def test_a_time_late_in_a_week_is_written_in_full():
    with mpl.rc_context(STYLE):
        figure, (plot,) = panels(9, 2)
        plot.set_xlim(370627, 370633)
        FigureCanvasAgg(figure).draw()
    assert "370630" in [label.get_text() for label in plot.get_xticklabels()]
