"""The analyses. Each is a package here that defines ``ANALYSIS``, and is listed in `ANALYSES`."""

from collections import ChainMap
from importlib import import_module

from megabnapp.analyses.analysis import Analysis
from megabnapp.anatomy.atlas_names import AtlasSpec
from megabnapp.derivatives.columns import COLUMNS, Meanings
from megabnapp.settings import ANALYSES, Settings


def every() -> list[Analysis]:
    """All the analyses, in the order of the reports."""
    return [import_module(f"{__name__}.{name}").ANALYSIS for name in ANALYSES]


def chosen(settings: Settings) -> list[Analysis]:
    """The analyses that the participant level is to run."""
    if settings.analyses:
        return [analysis for analysis in every() if analysis.name in settings.analyses]
    return [analysis for analysis in every() if analysis.by_default]


def atlases(settings: Settings) -> list[AtlasSpec]:
    """The atlases that the chosen analyses use."""
    specs = (spec for analysis in chosen(settings) for spec in analysis.atlases(settings))
    return list(dict.fromkeys(specs))


def outputs() -> list[str]:
    """The last words of the names of all the analyses' files."""
    return [word for analysis in every() for word in analysis.outputs]


def meanings() -> Meanings:
    """What every column means. Where analyses differ, the first one's meaning is given."""
    return ChainMap(COLUMNS, *(dict(analysis.columns) for analysis in every()))
