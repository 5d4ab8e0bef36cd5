"""Nobody can be worked out from shared norms, and the Python interface checks what it is given."""

import json
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from support import BANDS, read

import megabnapp
from megabnapp import MegabnappError, fit_norms, score_abnormality


def people(rng, n=20):
    index = pd.MultiIndex.from_product(
        [[f"sub-{k:02d}" for k in range(n)], list("abcd")], names=["participant_id", "region"]
    )
    return pd.DataFrame(rng.dirichlet(np.full(5, 30), len(index)), index, BANDS).reset_index()


def ages_from(grams, centre):
    """The ages that the difference between two sets' matrices gives, where that is one person."""
    for one, other in combinations(np.linalg.inv(grams), 2):
        difference = (one - other) * np.sign(one[0, 0] - other[0, 0])
        if np.linalg.matrix_rank(difference, 1e-6) == 1:
            yield difference[0, 1] + centre


def test_a_control_who_lacks_a_region_cannot_be_recovered(tmp_path, rng):
    table = people(rng).drop(index=[1, 6])
    ages = pd.DataFrame({"age": rng.uniform(20, 60, 20)}, table["participant_id"].unique())
    fitted = fit_norms(table, covariates=ages)
    inside = sorted(ages_from(fitted.inverse_grams, fitted.design.centres["age"]))
    assert inside == pytest.approx(sorted(ages["age"][:2]))

    megabnapp.write_norms(tmp_path / "norms.tsv", fitted)
    stored = json.loads((tmp_path / "norms.json").read_text())["Covariates"]
    grams = np.array(stored["inverse_grams"])
    assert list(ages_from(grams, stored["centres"]["age"])) == []
    np.testing.assert_allclose(grams / grams[:, :1, :1], [grams[0] / grams[0, 0, 0]] * len(grams))
    own, shared = (
        score_abnormality(table[:4], one, covariates=ages)["abnormality"]
        for one in (fitted, megabnapp.read_norms(tmp_path / "norms.tsv"))
    )
    np.testing.assert_allclose(shared, own, rtol=0.02)


def test_a_small_site_is_not_shared(tmp_path, rng):
    table = people(rng)
    sites = pd.DataFrame({"site": ["a"] * 18 + ["b"] * 2}, table["participant_id"].unique())
    with pytest.raises(MegabnappError, match="fewer than 5 controls have site 'b'"):
        megabnapp.write_norms(tmp_path / "norms.tsv", fit_norms(table, covariates=sites))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("site", ["a", "b"])
@pytest.mark.parametrize("left", [0, 1])
def test_a_region_that_one_site_lacks_serves_the_others(tmp_path, rng, site, left):
    """A site's one remaining control would be laid bare, so they are left out too."""
    table = people(rng, 23)
    sites = pd.DataFrame({"site": list("ab" * 12)[:23]}, table["participant_id"].unique())
    theirs = (table["participant_id"].map(sites["site"]) == site) & (table["region"] == "c")
    controls = table[:80].drop(index=table.index[:80][theirs[:80]][left:])
    megabnapp.write_norms(tmp_path / "norms.tsv", fit_norms(controls, covariates=sites))
    norms = megabnapp.read_norms(tmp_path / "norms.tsv")
    z = score_abnormality(table[80:], norms, covariates=sites)["z_delta"].to_numpy()
    np.testing.assert_array_equal(np.isnan(z), theirs[80:])
    others = table[:80][~theirs[:80] & (table["region"][:80] == "c")]["delta"]
    row = 2 if site == "b" else 6
    expected = (table["delta"][80 + row] - others.mean()) / others.std() / np.sqrt(1.1)
    assert z[row] == pytest.approx(expected, rel=0.05)
    assert (read(tmp_path / "norms.tsv").query("region == 'c'")["slope_1"] == 0).all()


def test_the_number_of_controls_is_of_those_who_gave_values(tmp_path, rng):
    table = people(rng, 12).drop(index=[0, 5, 10, 15])
    table.loc[table["participant_id"] == "sub-11", BANDS] = np.nan
    megabnapp.write_norms(tmp_path / "norms.tsv", fit_norms(table))
    assert json.loads((tmp_path / "norms.json").read_text())["Sources"] == ["11 controls"]


FAULTS = {
    "percentages": lambda t: t.assign(**{band: 100 * t[band] for band in BANDS}),
    "one person in percent": lambda t: t.assign(delta=t["delta"].mask(t.index < 4, 20)),
    "an empty band": lambda t: t.assign(alpha=np.nan),
    "no gamma, and not a whole": lambda t: t.assign(gamma=np.nan),
    "a repeated row": lambda t: pd.concat([t, t[:1]]),
    "text": lambda t: t.assign(beta="high"),
    "a list": lambda t: t.to_numpy().tolist(),
    "nothing": lambda t: None,
    "a name for each row": lambda t: pd.concat([t] * 70).assign(region=np.arange(5600)),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_bad_values_are_refused_in_fitting_and_scoring(rng, fault):
    table = people(rng)
    with pytest.raises(MegabnappError):
        fit_norms(FAULTS[fault](table))
    with pytest.raises(MegabnappError):
        score_abnormality(FAULTS[fault](table), fit_norms(table))


def test_other_wrong_arguments_are_refused(rng):
    table = people(rng)
    markers = pd.DataFrame(
        rng.uniform(size=(6, 4)), columns=["ma_r", "d_rs", "ac_r", "ac_r_spared"]
    )
    markers = markers.assign(seizure_free=[0, 1] * 3, participant_id=list("abcdef"))
    for call in (
        lambda: fit_norms(table, metrics="delta"),
        lambda: fit_norms(table, covariates={"age": 3}),
        lambda: fit_norms(table, covariates=table.set_index("participant_id")[["delta"]]),
        lambda: score_abnormality(table, "norms.tsv"),
        lambda: megabnapp.surgical_markers(["a"], [1]),
        lambda: megabnapp.surgical_markers([1], [1], threshold="0.1"),
        lambda: megabnapp.outcome_statistics(markers.to_dict()),
        lambda: megabnapp.outcome_statistics(markers.assign(ma_r="high")),
        lambda: megabnapp.outcome_statistics(pd.concat([markers, markers])),
        lambda: megabnapp.read_norms(None),
        lambda: megabnapp.write_norms("norms.tsv", table),
    ):
        with pytest.raises(MegabnappError):
            call()


def test_four_bands_and_other_scales_still_serve(rng):
    table = people(rng)
    four = table.assign(gamma=np.nan, **table[BANDS[:4]].div(1 - table["gamma"], axis=0))
    assert score_abnormality(four, fit_norms(four))["abnormality"].notna().all()
    with pytest.raises(MegabnappError):
        score_abnormality(table, fit_norms(four))
    power = table.assign(**(7 * table[BANDS]))
    pd.testing.assert_frame_equal(*(score_abnormality(t, fit_norms(t)) for t in (table, power)))
