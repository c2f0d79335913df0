import dataclasses

import numpy as np
import pandas as pd
import pytest
from helpers import categorized, refusal, shared, simulated, trial_of, z_limit
from scipy import stats

import mi_toolkit as mi

NUMBERS = ["estimate", "se", "df", "lower", "upper", "p_value"]
QUICK = {"chains": 2, "burn_in": 20, "thin": 1}


def plain_rows(posterior, scenario, analysis, arm="Active"):
    rows = mi.pool(mi.analyze(mi.impute(posterior, scenario), analysis)).to_frame()
    return rows[(rows["visit"] == "12") & (rows["arm"] == arm) & (rows["versus"] != "")]


def assert_grid_equals_plain_runs(posterior, scenario, analysis, key="delta", values=(-1.5, 0.7)):
    grid = mi.tipping(posterior, scenario, analysis, **{f"{key}s": {"Active": values, "Placebo": [0.4]}}).to_frame()
    assert grid["estimate"].nunique() >= len(values)
    for value, rows in grid.groupby("delta_arm"):
        expected = plain_rows(
            posterior, dataclasses.replace(scenario, **{key: {"Active": value, "Placebo": 0.4}}), analysis
        )
        np.testing.assert_allclose(rows[NUMBERS], expected[NUMBERS], rtol=1e-10, atol=1e-10)


@pytest.fixture(scope="module")
def posterior():
    trial = trial_of(simulated(n=120, arms=("Placebo", "Active", "High"), gaps=0.05).dropna(subset="CHG"))
    return mi.fit(trial, mi.MDA(by_visit=["BASE"]), draws=50, seed=1)


def test_the_five_macros_grid(antidepressant):
    sas = pd.read_csv(shared("reference/sas_five_macros_tipping.csv"))
    posterior = mi.fit(antidepressant, mi.MDA(by_visit=["BASVAL"], common=["GENDER"]), draws=5000, seed=1)
    ours = mi.tipping(
        posterior, "mar", mi.Ancova(["BASVAL", "GENDER"]), deltas={"DRUG": sas["DELTA"].tolist()}
    ).to_frame()
    np.testing.assert_allclose(np.diff(ours["estimate"]), 0.243012, atol=1e-6, rtol=0)
    both = np.sqrt(1 / 500 + 1 / 5000)
    assert ((ours["estimate"] - sas["Diff"]).abs() < z_limit(1) * np.sqrt(ours["between"]) * both).all()
    error_of_total = np.hypot(np.sqrt(2) * ours["between"], ours["mcse_within"] * np.sqrt(5000)) * both
    assert ((ours["total"] - sas["SE_Diff"] ** 2).abs() < z_limit(16) * error_of_total).all()


@pytest.mark.parametrize("strategy", ["mar", "j2r", "cr", "cir", "rtb", "washout"])
@pytest.mark.parametrize("keys", [{}, {"delta_mode": "sequential"}, {"delta_lags": [1, 2, 3]}], ids=str)
def test_an_ancova_grid_equals_plain_runs(posterior, strategy, keys):
    assert_grid_equals_plain_runs(posterior, mi.Scenario(strategy, **keys), mi.Ancova(["BASE"]))


@pytest.mark.parametrize(
    "analysis",
    [
        mi.MMRM(["BASE"]),
        mi.Logistic(["BASE"], responder={"at_most": -4}),
        mi.CMH(strata=["SEX"], responder={"at_most": -4}),
    ],
    ids=lambda analysis: analysis.kind,
)
def test_other_analyses_grids_equal_plain_runs(posterior, analysis):
    assert_grid_equals_plain_runs(posterior, mi.Scenario("j2r"), analysis)


def test_a_grid_of_bounded_or_conditional_mean_imputations_equals_plain_runs():
    bounded = trial_of(simulated(), bounds={"lower": -16, "upper": 9}, round_to=0.5)
    assert_grid_equals_plain_runs(mi.fit(bounded, mi.MDA(), draws=30, seed=1), mi.Scenario("mar"), mi.Ancova())
    means = mi.fit(trial_of(simulated()), mi.MDA(), inference="conditional-mean")
    assert_grid_equals_plain_runs(means, mi.Scenario("j2r"), mi.Ancova(["BASE"]))


@pytest.mark.parametrize("model", [mi.MVP, mi.ProbitNMAR, mi.ShrinkageTilt, mi.SequentialLogistic, mi.LogitSelection])
def test_each_binary_models_grid_equals_plain_runs(model):
    trial = trial_of(categorized(simulated(n=80), -3), scale="binary")
    posterior = mi.fit(trial, model(**QUICK), draws=30, seed=1)
    assert_grid_equals_plain_runs(posterior, mi.Scenario("j2r"), mi.Proportions())
    if model in (mi.ShrinkageTilt, mi.ProbitNMAR):
        assert_grid_equals_plain_runs(posterior, mi.Scenario("mnar"), mi.Proportions(), "tilt")


def test_the_tipping_point_is_a_root_and_not_a_grid_point(posterior):
    ancova = mi.Ancova(["BASE"])
    points = mi.tipping(posterior, "mar", ancova, deltas={"High": [0, 40], "Placebo": [-2, 0]}).points()
    assert points["status"].tolist() == ["loses significance"] * 2
    for point in points.itertuples():
        scenario = mi.Scenario("mar", delta={"High": point.delta_arm, "Placebo": point.delta_versus})
        assert plain_rows(posterior, scenario, ancova, "High")["p_value"].item() == pytest.approx(0.05, abs=1e-6)
    none = mi.tipping(posterior, "mar", ancova, deltas={"High": [0, 0.1]}).points().iloc[0]
    assert np.isnan(none["delta_arm"]) and none["status"] == "none in range: significant throughout"


def test_slips_in_a_grid_are_refused(posterior):
    assert '"Active"' in refusal(mi.tipping, posterior, "mar", mi.Ancova(), deltas={"Activ": [1]})
    assert "larger step" in refusal(mi.Tipping, deltas={"Active": {"from": 0, "to": 1, "step": 1e-9}})
    assert "mnar" in refusal(mi.tipping, posterior, "mar", mi.Ancova(), tilts={"Active": [1]})


def test_a_grid_of_the_reference_alone_is_searched_along_the_reference(posterior):
    ancova = mi.Ancova(["BASE"])
    point = mi.tipping(posterior, "mar", ancova, deltas={"Placebo": [-60, -30, 0]}).points().iloc[-1]
    assert (point["solved_for"], point["delta_arm"], point["status"]) == ("delta_versus", 0, "loses significance")
    scenario = mi.Scenario("mar", delta={"Placebo": point["delta_versus"]})
    assert plain_rows(posterior, scenario, ancova, "High")["p_value"].item() == pytest.approx(0.05, abs=1e-6)


@pytest.mark.parametrize("offset", [-0.5, 0.5])
def test_a_coarse_grid_finds_the_root_nearest_to_zero(posterior, offset):
    null = plain_rows(posterior, "mar", mi.Ancova(), "High")["estimate"].item() + offset
    ancova, fine = mi.Ancova(null=null), {"from": -20, "to": 20, "step": 0.01}
    rows = mi.tipping(posterior, "mar", ancova, deltas={"High": fine}).to_frame().query("p_value < 0.05")
    nearest = min(rows["delta_arm"], key=abs)
    for grid in ([-20, 0, 20], [-20, 20], [-12, 20], [-20, 12]):
        point = mi.tipping(posterior, "mar", ancova, deltas={"High": grid}).points().iloc[0]
        assert point["delta_arm"] == pytest.approx(nearest, abs=0.01)
        assert point["status"] == f"becomes significant {'above' if nearest > 0 else 'below'} the null"


def test_a_chi_square_that_is_significant_at_both_ends_is_seen_to_reverse():
    trial = trial_of(simulated(n=600, visits=(4, 12), dropout=0.85))
    posterior, cmh = mi.fit(trial, mi.MDA(), draws=20, seed=1), mi.CMH(responder={"at_most": -3}, odds_ratio=False)
    tipped = mi.tipping(posterior, "mar", cmh, deltas={"Active": [0, 50]})
    assert (tipped.to_frame()["p_value"] < 0.05).all() and set(tipped.points()["status"]) == {"loses significance"}


def test_a_grid_keeps_the_warnings():
    events = pd.DataFrame({"USUBJID": ["001"], "WEEK": [8]})
    posterior = mi.fit(trial_of(simulated(), events=events), mi.MDA(), draws=10, seed=1)
    assert '"Active" reaches no imputed value' in repr(
        mi.tipping(posterior, "mar", mi.Ancova(), deltas={"Active": [0, 9]})
    )
    short = mi.fit(trial_of(categorized(simulated(), -3), scale="binary"), mi.MVP(**QUICK), draws=10, seed=1)
    warned = {note for note in short.notes if note.warning}
    assert warned and warned <= set(mi.tipping(short, "mar", mi.Proportions(), deltas={"Active": [0, 1]}).notes)


def test_an_arm_without_a_tilt_keeps_the_models_own():
    model = mi.SequentialLogistic(missingness={"current": 2.0}, **QUICK)
    posterior = mi.fit(trial_of(categorized(simulated(), -3), scale="binary"), model, draws=30, seed=1)
    expected = plain_rows(posterior, "mnar", mi.Proportions())
    named = plain_rows(posterior, mi.Scenario("mnar", tilt={"Active": 2}), mi.Proportions())
    grid = mi.tipping(posterior, "mnar", mi.Proportions(), tilts={"Active": [2]}).to_frame()
    assert grid["delta_versus"].item() == 2
    np.testing.assert_allclose([named["estimate"], grid["estimate"]], [expected["estimate"]] * 2)


@pytest.mark.parametrize("any_visit", [False, True])
def test_every_outcome_of_the_missing_responders(any_visit):
    frame = simulated(n=80, dropout=0.2)
    posterior = mi.fit(trial_of(frame), mi.MDA(), draws=30, seed=1)
    analysis = mi.Proportions(responder={"at_most": -5}, any_visit=any_visit)
    grid = mi.tipping(posterior, "j2r", analysis, responders=True).to_frame()
    rows = frame if any_visit else frame[frame["WEEK"] == 12]
    known = (rows["CHG"] <= -5).groupby([rows["TRT"], rows["USUBJID"]]).any()
    missing = (rows["CHG"].isna().groupby([rows["TRT"], rows["USUBJID"]]).any() & ~known).groupby("TRT").sum()
    assert len(grid) == (missing + 1).prod()
    for row in grid.iloc[::7].itertuples():
        a, c = known["Active"].sum() + row.responders_arm, known["Placebo"].sum() + row.responders_versus
        assert row.p_value == pytest.approx(stats.chi2_contingency([[a, 40 - a], [c, 40 - c]], correction=False).pvalue)
    pooled = mi.pool(mi.analyze(mi.impute(posterior, "j2r"), analysis)).to_frame().iloc[-1]
    assert np.average(grid["estimate"], weights=grid["imputations"]) == pytest.approx(pooled["estimate"])


@pytest.mark.parametrize(
    "analysis",
    [
        mi.Logistic(["BASE"], responder={"at_most": -20, "percent_of": "BASE"}, firth=True),
        mi.CMH(["SEX"], responder={"at_most": -4}, any_visit=True),
        mi.Proportions(responder={"at_most": -4}),
    ],
)
def test_a_grid_that_shares_its_fits_equals_a_run_at_each_point(analysis):
    posterior = mi.fit(trial_of(simulated(n=100, dropout=0.3)), mi.MDA(by_visit=["BASE"]), draws=20, seed=1)
    grid = mi.tipping(posterior, "j2r", analysis, deltas={"Active": [0, 0.1, 3, 6], "Placebo": [-2, 0, 1]}).to_frame()
    for (own, other), rows in grid.groupby(["delta_arm", "delta_versus"]):
        imputed = mi.impute(posterior, "j2r", delta={"Active": own, "Placebo": other})
        plain = mi.pool(mi.analyze(imputed, analysis)).to_frame().query("versus != '' and visit in ('12', 'any')")
        np.testing.assert_allclose(rows[["estimate", "se", "p_value"]], plain[["estimate", "se", "p_value"]], 1e-8)


def test_every_outcome_does_not_drop_a_margin():
    posterior = mi.fit(trial_of(simulated()), mi.MDA(), draws=2, seed=1)
    analysis = mi.Logistic(responder={"at_most": -4}, null={"odds_ratio": 0.5})
    assert "margin for a ratio alone" in refusal(mi.tipping, posterior, "mar", analysis, responders=True)
