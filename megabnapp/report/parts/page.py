"""Turn figures and tables into a self-contained page, and save each figure as a file too."""

import base64
import io
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import jinja2
import matplotlib as mpl
import numpy as np
import pandas as pd
from cycler import cycler
from markupsafe import Markup
from matplotlib.figure import Figure

from megabnapp import __version__
from megabnapp.anatomy.atlas_files import bundled
from megabnapp.anatomy.atlas_names import BUNDLED
from megabnapp.anatomy.lobes import parent_of
from megabnapp.anatomy.region_names import spoken
from megabnapp.derivatives import figures, files, paths, replacing, store
from megabnapp.derivatives.columns import Meanings
from megabnapp.derivatives.picture import Picture
from megabnapp.records import Dipole
from megabnapp.report.parts import brain_map, paper
from megabnapp.report.parts.brain_map import Drawing, Scale
from megabnapp.report.parts.paper import PaperFigure
from megabnapp.report.parts.plot import Plot

# Okabe and Ito
BLUE = "#0072b2"
ORANGE = "#d55e00"
GREEN = "#009e73"
GREY = "#8a9099"
WHOLE_COLUMNS = "n|epoch|tp|fn|fp|tn|top|cluster|w|n_.*|overlap_.*|.*_mm[23]?"
STYLE: Any = {
    "axes.formatter.useoffset": False,  # late in a recording, times would be shown as 27 + 3.706e5
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 9.5,
    "axes.edgecolor": GREY,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "megabnapp",
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "text.parse_math": False,
    "axes.formatter.use_mathtext": False,
    "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, "#cc79a7", "#e69f00", "#56b4e9"]),
}


@dataclass(frozen=True)
class Map:
    """A brain map. A map of regions has a colour for each shape of the drawing of its `atlas`.

    A map of sources has an `image` instead. What is resected is `outlined` as shapes, or has the
    path of an `outline`. `marks` are rings at x and y, `tags` are dots with a text, and `contacts`
    small ones.
    """

    title: str
    scale: Scale
    atlas: str = ""
    colours: Sequence[str] = ()
    outlined: Sequence[int] = ()
    image: str | None = None
    outline: str = ""
    marks: Sequence[tuple[int, int]] = ()
    tags: Sequence[tuple[int, int, str]] = ()
    contacts: Sequence[tuple[int, int]] = ()


@dataclass(frozen=True)
class Paper:
    """A saved `PaperFigure`. Its files begin with `stem`, counted from the output folder."""

    source: str
    caption: str
    stem: str
    inches: float


@dataclass(frozen=True)
class Layer:
    """A value for each of fsaverage5's vertices. Those below `least` are not coloured.

    Its still slices go `through` that one of the page's places. `is_finding` says whether that is
    significant or stands out. An `extra` one is of one event or recording, and opens by a link.
    """

    name: str
    title: str
    values: np.ndarray
    scale: Scale
    least: float
    through: str
    is_finding: bool = False
    extra: bool = False
    dipoles: Sequence[Dipole] = ()


@dataclass(frozen=True)
class PlanBasis:
    """The regions that the planner works in, as the index of a `table` of what to know of them.

    `starts` has each resection's fractions, and `notes` a line on each. The `map` is coloured by
    the table's first column.
    """

    atlas: str
    table: pd.DataFrame
    map: Map | None
    starts: dict[str, np.ndarray]
    notes: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Section:
    """An analysis's parts of a report, as HTML.

    The first screen has every `overview`, and without a recording the `map`. `people` is its
    table of the cohort, and `layers` are its maps for the viewer. `planning` stands beside the
    planner, which works in the regions of its `basis` if it has one.
    """

    map: str = ""
    overview: str = ""
    people: str = ""
    body: str = ""
    scripts: str = ""
    layers: Sequence[Layer] = ()
    planning: str = ""
    basis: PlanBasis | None = None


@dataclass
class Page:
    """A report under construction. Its figures go into `folder`, named from `prefix`.

    `meanings` explain its tables' columns, and `links` are the people who have a report. A page
    with a `picture` has a viewer, and `places` are the voxels that its links go to, as `contacts`
    are those of an implantation. `stamp` is the digest of the person's own results, and
    `is_planned` says that their resections are all plans.
    """

    folder: Path
    prefix: str
    simulated: bool
    meanings: Meanings
    links: set[str] = field(default_factory=set)
    drawings: dict[str, Drawing] = field(default_factory=dict)
    picture: Picture | None = None
    places: dict[str, list[int]] = field(default_factory=dict)
    contacts: list[list[float]] = field(default_factory=list)
    stamp: str = ""
    is_planned: bool = False

    def add_place(self, name: object, vertices: np.ndarray | list[int]) -> None:
        """Let links go to the middle of these vertices, if there is a viewer."""
        if self.picture:
            self.places[str(name)] = self.picture.middle_of(np.asarray(vertices))

    def charts(self, figures: dict[str, Figure]) -> dict[str, str]:
        """Save each figure under its name, and give it as a data URI."""
        svgs = {name: self._svg(figure) for name, figure in figures.items()}
        for name, svg in svgs.items():
            self._write_figure(name, svg)
        return {name: _svg_uri(svg) for name, svg in svgs.items()}

    def own_chart(self, name: str, draw: Callable[[], Figure | Plot]) -> str:
        """The same for one figure that no other person's results change. It is drawn only once."""
        stamp = f"{__version__} {self.stamp}"
        path = self.folder / f"{self.prefix}_{name}.svg"
        if figures.stamp_of(path) != stamp:
            self._write_figure(name, self._svg(draw()), stamp)
        return _svg_uri(path.read_text("utf-8"))

    def paper(self, name: str, draw: Callable[[], PaperFigure]) -> Paper:
        """Save a figure for a journal as SVG and PDF, with its caption and its table."""
        pdf, name = io.BytesIO(), f"{name}_figure"  # lest its table pass for a result's
        with mpl.rc_context(paper.STYLE):
            made = draw()
            svg = self._svg(made.figure)
            made.figure.savefig(pdf, format="pdf", dpi=300, metadata={"CreationDate": None})
        caption = made.caption + " All data are simulated." * self.simulated
        table = files.as_text(files.defused(made.table), "%.10g")
        beside = {".pdf": pdf.getvalue(), ".txt": f"{caption}\n".encode(), ".tsv": table.encode()}
        self._write_figure(name, svg, beside=beside)
        stem = f"{self.prefix}/figures/{self.prefix}_{name}"
        return Paper(_svg_uri(svg), caption, stem, made.figure.get_figwidth())

    def _svg(self, figure: Figure | Plot) -> str:
        if isinstance(figure, Plot):
            template = _environment().get_template("plot.svg")
            return template.render(plot=figure, simulated=self.simulated)
        if self.simulated:
            figure.text(0.002, 0.004, "simulated", ha="left", va="bottom", color=GREY)
        buffer = io.StringIO()
        figure.savefig(buffer, format="svg", dpi=130, metadata={"Date": None, "Creator": None})
        svg = buffer.getvalue()
        # Hundredths of a point are enough, except where a matrix scales them up.
        return svg if "matrix(" in svg else re.sub(r"(\d\.\d\d)\d{3,4}(?=[ \n\"])", r"\1", svg)

    def _write_figure(
        self, name: str, svg: str, stamp: str = "", beside: Mapping[str, bytes] = {}
    ) -> None:
        path = self.folder / f"{self.prefix}_{name}.svg"
        ours = figures.files_beside(path) | {path: figures.stamp_of(path) is not None}
        replaced = [path, *map(path.with_suffix, beside)]
        if edited := [one for one in replaced if one.exists() and not ours.get(one)]:
            replacing.set_aside(self.folder.parents[1], edited, self.prefix)
        figures.write_figure(path, svg, stamp, beside)

    def drawing(self, atlas: str, regions: list[str], labels: np.ndarray | None) -> Drawing | None:
        """Let the page draw an atlas: by `labels` on fsaverage5, or else by the regions' names."""
        count, shapes = len(regions), np.arange(len(regions))
        if labels is None:
            known = bundled(atlas if atlas in BUNDLED else BUNDLED[0])
            names = regions if atlas in BUNDLED else [parent_of(region) for region in regions]
            shapes = pd.Index(known.regions).get_indexer(pd.Index(names))
            if (shapes >= 0).mean() < 0.8:
                return None
            labels, count = known.template_labels(), len(known.regions)
        self.drawings[atlas] = Drawing(brain_map.outlines(labels, count), shapes)
        return self.drawings[atlas]

    def map(
        self,
        name: str,
        atlas: str,
        title: str,
        values: Any,
        scale: Scale,
        resected: np.ndarray | None = None,
    ) -> Map | None:
        """Colour an atlas's drawing by a value per region, and save it as a figure."""
        if atlas not in self.drawings:
            return None
        drawing = self.drawings[atlas]
        colours = scale.colours(drawing.per_shape(np.asarray(values, float)))
        shapes = [] if resected is None else drawing.shape_of[resected].tolist()
        made = Map(title, scale, atlas, colours, outlined=sorted(set(shapes) - {-1}))
        return self._saved(f"atlas-{atlas}_{name}", made)

    def surface_map(
        self,
        name: str,
        title: str,
        values: np.ndarray,
        scale: Scale,
        resected: np.ndarray | None = None,
        peak: int | None = None,
    ) -> Map:
        """Colour fsaverage5's vertices, with those `resected` outlined and a ring on the `peak`."""
        image, outline = brain_map.painted(values, scale), _outline(resected)
        marks = [] if peak is None else brain_map.places_of(peak)
        return self._saved(name, Map(title, scale, image=image, outline=outline, marks=marks))

    def tagged_map(
        self,
        values: np.ndarray,
        resected: np.ndarray | None,
        texts: list[tuple[int, str]],
        contacts: list[tuple[int, int]],
    ) -> Map:
        """Colour the findings' extents, and put a text at each of their vertices."""
        tags: list[tuple[int, int, str]] = []
        for vertex, text in texts:
            for x, y in brain_map.places_of(vertex):
                while any(np.hypot(x - u, y - v) < 28 for u, v, _ in tags):
                    x += 6
                tags.append((x, y, text))
        scale = Scale("Oranges", 0, 1, "")
        image, outline = brain_map.painted(values, scale), _outline(resected)
        made = Map("Findings", scale, image=image, outline=outline, tags=tags, contacts=contacts)
        return self._saved("findings", made)

    def _saved(self, name: str, made: Map) -> Map:
        drawings = {made.atlas: self.drawings[made.atlas]} if made.atlas else {}
        template = _environment().get_template("figure.svg")
        svg = template.render(map=made, drawings=drawings, simulated=self.simulated)
        self._write_figure(name, svg)
        return made

    def section(self, template: str, layers: Sequence[Layer] = (), **values: object) -> Section:
        """Render an analysis's template, which has a macro for each part that it gives.

        The template reads each of the `values` as ``view.NAME``.
        """
        context = self._context(SimpleNamespace(**values))
        macros = _environment().get_template(template).make_module(context)
        parts = ("map", "overview", "people", "body", "scripts", "planning")
        rendered = {part: getattr(macros, part)() for part in parts if hasattr(macros, part)}
        return Section(**rendered, layers=layers)

    def render(self, template: str, view: object) -> str:
        """The whole page."""
        return _environment().get_template(template).render(self._context(view))

    def _context(self, view: object) -> dict[str, object]:
        shared = {"drawings": self.drawings, "simulated": self.simulated, "links": self.links}
        whole = paths.second_page(Path(), self.prefix).name
        return {
            "view": view,
            "meanings": self.meanings,
            "places": self.places,
            "whole": whole,
            "is_planned": self.is_planned,
            **shared,
        }


def _outline(vertices: np.ndarray | None) -> str:
    """The SVG path around a mask of fsaverage5's vertices."""
    return "" if vertices is None else brain_map.outlines(vertices.astype(int) - 1, 1)[0]


def _svg_uri(svg: str) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()


def panels(
    width: float, height: float, columns: int = 1, rows: int = 1, **spacing: float
) -> tuple[Figure, list[Any]]:
    """A figure with fixed margins in inches; a layout engine would draw everything twice."""
    figure = Figure((width, height))
    margins = {"left": 0.65, "right": 0.15, "bottom": 0.5, "top": 0.3} | spacing
    grid = {
        "left": margins["left"] / width,
        "right": 1 - margins["right"] / width,
        "bottom": margins["bottom"] / height,
        "top": 1 - margins["top"] / height,
        "wspace": margins.get("wspace", 0.3),
        "hspace": margins.get("hspace", 0.5),
    }
    return figure, list(figure.subplots(rows, columns, squeeze=False, gridspec_kw=grid).flat)


def short_name(stem: str) -> str:
    """A recording's stem without the person."""
    return stem.partition("_")[2] or stem


def css_text(text: str) -> Markup:
    """Text for a string in a style sheet, with every character escaped."""
    return Markup("".join(f"\\{ord(letter):06x}" for letter in text))


def number(value: Any, digits: int = 2) -> str:
    """Format a number for a reader."""
    if pd.isna(value):
        return "n/a"
    return f"{value:,.{digits}f}".replace("-", "−") if round(value, digits) else f"{0:.{digits}f}"


def p_value(value: Any) -> str:
    """Format a p for a reader."""
    if pd.isna(value):
        return "n/a"
    return "< 0.001" if value < 0.001 else f"{value:.3f}"


def cell(value: Any, column: str) -> str:
    """A table's value as text, with as many digits as its column needs."""
    if isinstance(value, str):
        return value
    if pd.isna(value):
        return "n/a"
    if column == "p" or column.startswith("p_"):
        return p_value(value)
    if column == "seizure_free":
        return "yes" if value else "no"
    if re.fullmatch(WHOLE_COLUMNS, column):
        return number(value, 0)
    is_small = 0 < abs(value) < 0.1 and not column.startswith(("z_", "shift"))
    return number(value, 3 if is_small else 2)


@cache
def _environment() -> jinja2.Environment:
    package = Path(__file__).parents[2]
    loader = jinja2.FileSystemLoader([package / "report" / "templates", package / "analyses"])
    environment = jinja2.Environment(
        loader=loader,
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": number, "p": p_value, "cell": cell, "plain": store.plain}
    environment.filters |= {"spoken": spoken, "short": short_name, "css": css_text}
    environment.globals |= {
        "version": __version__,
        "notices": paths.NOTICE.read_text("utf-8"),
        "shading": brain_map.shading,
        "silhouette": brain_map.silhouette,
        "verbatim": lambda name: Markup(loader.get_source(environment, name)[0]),
    }
    return environment
