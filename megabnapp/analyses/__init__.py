"""The analyses. Each is a package here, and is listed in `EVERY`. No other code names one."""

from collections import ChainMap

from megabnapp.analyses import abnormality, candidates, focus, hubs, localization, seizures, spikes
from megabnapp.analyses.analysis import Analysis
from megabnapp.anatomy.atlas_names import AtlasSpec
from megabnapp.derivatives.columns import COLUMNS, Meanings
from megabnapp.settings import Settings
from megabnapp.step_options import Requirement

# In the order in which they are run and reported. Each comes after those that feed it.
EVERY: tuple[Analysis, ...] = (
    abnormality.ANALYSIS,
    focus.ANALYSIS,
    spikes.ANALYSIS,
    seizures.ANALYSIS,
    candidates.ANALYSIS,
    hubs.ANALYSIS,
    localization.ANALYSIS,
)
BY_NAME: dict[str, Analysis] = {analysis.name: analysis for analysis in EVERY}


def chosen(settings: Settings) -> list[Analysis]:
    """The analyses that the participant level is to run, with those that feed them."""
    names = set(settings.analyses or (one.name for one in EVERY if one.by_default))
    for analysis in reversed(EVERY):
        names |= {feeder.name for feeder in analysis.fed_by if analysis.name in names}
    return [analysis for analysis in EVERY if analysis.name in names]


def needs(settings: Settings) -> list[Requirement]:
    """What the chosen analyses ask of a recording."""
    return [analysis.need(settings) for analysis in chosen(settings)]


def atlases(settings: Settings) -> list[AtlasSpec]:
    """The atlases that the chosen analyses use."""
    specs = (spec for analysis in chosen(settings) for spec in analysis.atlases(settings))
    return list(dict.fromkeys(specs))


def outputs() -> list[str]:
    """The last words of the names of all the analyses' files."""
    return [word for analysis in EVERY for word in analysis.outputs or [analysis.name]]


def meanings() -> Meanings:
    """What every column means. Where analyses differ, the first one's meaning is given."""
    return ChainMap(COLUMNS, *(dict(analysis.columns) for analysis in EVERY))
