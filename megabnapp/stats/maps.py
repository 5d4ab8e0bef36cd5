"""People's maps of any analysis, as norms are fitted to them and judge them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from megabnapp.stats import norms as regional
from megabnapp.stats import source_norms
from megabnapp.stats.calibration import LEVEL, gaussian_limit
from megabnapp.stats.norms import Norms, Values


@dataclass(frozen=True)
class Maps:
    """One map for each person, with their covariates.

    A map of the focus scan is scored once, by its largest z among the `allowed` sources
    (n, n_sources). Any other map is scored by region, by the largest |z| of its metrics.
    With `age_curve`, norms that are fitted to them take the covariate age as a curve.
    """

    values: Values
    covariates: pd.DataFrame
    allowed: np.ndarray | None = None
    age_curve: bool = False

    @classmethod
    def of_regions(cls, values: Values, covariates: pd.DataFrame | None) -> "Maps":
        """The first epoch of each person who has any value."""
        values = values.one_per_person()
        return cls(values, regional.covariates_for(covariates, values.people))

    @property
    def people(self) -> np.ndarray:
        """The person of each map."""
        return self.values.people

    def only(self, keep: np.ndarray) -> "Maps":
        """The maps of the people for whom `keep` is True."""
        allowed = None if self.allowed is None else self.allowed[keep]
        covariates = self.covariates.loc[self.people[keep]]
        return Maps(self.values.rows(keep), covariates, allowed, self.age_curve)

    def without(self, covariate: str) -> "Maps":
        """The same, with one covariate fewer."""
        return replace(self, covariates=self.covariates.drop(columns=covariate, errors="ignore"))

    def scores(self, z: np.ndarray) -> np.ndarray:
        """What is calibrated (n, n_scores), from each person's z (n, n_places, n_metrics)."""
        if self.allowed is None:
            return regional.abnormality(z)
        return source_norms.largest(z, self.allowed)[:, None]

    def fitted(self) -> Norms:
        """The norms that these people give."""
        if self.allowed is None:
            return regional.fit(self.values, self.covariates, self.age_curve).norms
        return source_norms.fit_source_norms(
            self.values, self.covariates, self.allowed, self.age_curve
        )[0]

    def judged(self, norms: Norms) -> pd.DataFrame:
        """By person: the ``peak``, its ``p_corrected``, and the share of regions ``flagged``."""
        scores = self.scores(regional.z_scores(self.values, norms, self.covariates))
        peaks = np.fmax.reduce(scores, axis=1)
        if norms.calibration:
            p, flags = norms.calibration.p_corrected(peaks), norms.calibration.p(scores) < LEVEL
        else:
            p, flags = np.nan * peaks, scores > gaussian_limit(len(norms.metrics))
        share = flags.sum(axis=1) / np.maximum(np.isfinite(scores).sum(axis=1), 1)
        columns = {"peak": peaks, "p_corrected": p, "flagged": share}
        table = pd.DataFrame(columns, pd.Index(self.people, name="participant_id"))
        table = table[np.isfinite(peaks)] if norms.design.curve else table  # of ages that it covers
        return table if self.allowed is None else table.assign(flagged=np.nan)
