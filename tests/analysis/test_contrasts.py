"""Comparators, combined arms, HC3 and score limits."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import categorized, refusal, results, simulated, trial_of
from scipy import optimize, stats
from statsmodels.stats.proportion import confint_proportions_2indep, proportion_confint

import mi_toolkit as mi

FRAME = simulated(n=150, arms=("Placebo", "High", "Low"))
RULE = {"responder": {"at_most": -5}}
NUMBERS = ["estimate", "se", "lower", "upper", "p_value"]


@pytest.fixture(scope="module")
def posterior():
    return mi.fit(trial_of(FRAME), mi.MDA(by_visit=["BASE"]), draws=20, seed=1)


def pooled(imputed, analysis, **keys):
    return mi.pool(mi.analyze(imputed, analysis), **keys).to_frame().set_index(["visit", "parameter", "arm", "versus"])


@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        (mi.Ancova, {"covariates": ["BASE", "arm:BASE"]}),
        (mi.MMRM, {}),
        (mi.Proportions, RULE | {"interval": "newcombe"}),
        (mi.Logistic, RULE | {"covariates": ["BASE"]}),
        (mi.CMH, RULE | {"strata": ["SEX"], "interval": "miettinen-nurminen"}),
        (mi.Rank, {"strata": ["SEX"]}),
    ],
)
def test_another_comparator_is_another_reference_for_the_analysis_alone(posterior, kind, keys):
    imputed = mi.impute(posterior, "j2r")
    other = mi.Imputed.from_frame(trial_of(FRAME, reference="Low"), imputed.to_frame())
    ours, theirs = pooled(imputed, kind(versus=["Low"], visits=[12], **keys)), pooled(other, kind(visits=[12], **keys))
    np.testing.assert_allclose(ours[NUMBERS], theirs.loc[ours.index, NUMBERS], 1e-6, 1e-9)
    both = pooled(imputed, kind(versus=["Placebo", "Low"], visits=[12], **keys)).index.droplevel([0, 1]).unique()
    assert [pair for pair in both if pair[1]] == [("High", "Placebo"), ("Low", "Placebo"), ("High", "Low")]


@pytest.mark.parametrize("analysis", [mi.Ancova, mi.MMRM, mi.Proportions, mi.Logistic])
def test_a_combined_arm_is_the_mean_of_its_arms_on_the_scale_of_pooling(posterior, analysis):
    keys = RULE if analysis.takes_nonresponse else {}
    rows = mi.analyze(mi.impute(posterior), analysis(combine={"Both": ["Low", "High"]}, visits=[12], **keys)).to_frame()
    table = rows.pivot(index=["parameter", "imputation"], columns="arm", values="estimate")
    np.testing.assert_allclose(table["Both"], (table["High"] + table["Low"]) / 2)


def test_hc3_in_each_imputation(posterior):
    imputed = mi.impute(posterior, "j2r")
    ours = mi.analyze(imputed, mi.Ancova(["BASE", "SEX"], variance="unconditional", visits=[12]))
    formula = "CHG ~ C(TRT, Treatment('Placebo')) + BASE + SEX"
    theirs = [smf.ols(formula, data[data["WEEK"] == "12"]).fit(cov_type="HC3").bse.iloc[1:3] for data in imputed]
    np.testing.assert_allclose(np.sqrt(ours.variance[:, -2:]), theirs)


@pytest.mark.parametrize(
    ("keys", "deltas", "arm", "delta"),
    [
        (
            {"versus": ["Low"], "variance": "unconditional"},
            {"High": [0, 2], "Low": [-1]},
            "High",
            {"High": 2, "Low": -1},
        ),
        ({"combine": {"Both": ["Low", "High"]}}, {"Both": [0, 2]}, "Both", {"High": 2, "Low": 2}),
        ({"average": {"late": [8, 12]}}, {"Low": [0, 2]}, "Low", {"Low": 2}),
    ],
)
def test_a_grid_point_is_a_plain_run(posterior, keys, deltas, arm, delta):
    analysis = mi.Ancova(["BASE"], **keys)
    point = mi.tipping(posterior, "mar", analysis, deltas=deltas).to_frame().query("arm == @arm").iloc[-1]
    plain = pooled(mi.impute(posterior, "mar", delta=delta), analysis).loc[
        tuple(point[["visit", "parameter", "arm", "versus"]])
    ]
    np.testing.assert_allclose(point[NUMBERS].astype(float), plain[NUMBERS].astype(float))


def table(a, n, c, m):
    outcome = np.r_[np.arange(n) < a, np.arange(m) < c] * 1
    return pd.DataFrame({"USUBJID": range(n + m), "TRT": ["Active"] * n + ["Placebo"] * m, "WEEK": 1, "CHG": outcome})


def score_z(a, n, c, m, d):
    """With the restricted estimates found numerically."""
    fit = optimize.minimize_scalar(
        lambda q: -stats.binom.logpmf([a, c], [n, m], [q + d, q]).sum(),
        bounds=(max(0, -d), min(1, 1 - d)),
        options={"xatol": 1e-12},
    )
    return (a / n - c / m - d) / np.sqrt(
        ((fit.x + d) * (1 - fit.x - d) / n + fit.x * (1 - fit.x) / m) * (n + m) / (n + m - 1)
    )


@pytest.mark.parametrize("counts", [(9, 10, 3, 10), (0, 30, 0, 20), (25, 25, 18, 22), (5, 56, 0, 29), (10, 10, 0, 20)])
def test_score_limits_of_complete_data(counts):
    def run(interval, **keys):
        analysis = mi.Proportions(interval=interval, **keys)
        return results(table(*counts), model=mi.Monotone(), analysis=analysis, draws=2, scale="binary", levels=[0, 1])

    rows, score = run("newcombe"), run("miettinen-nurminen", null=-0.1).iloc[-1]
    np.testing.assert_allclose(
        rows.iloc[-1][["lower", "upper"]].astype(float),
        confint_proportions_2indep(*counts, method="newcomb"),
        atol=1e-12,
    )
    np.testing.assert_allclose(
        rows.iloc[1][["lower", "upper"]].astype(float), proportion_confint(*counts[:2], method="wilson"), atol=1e-12
    )
    assert run("newcombe", null=rows.iloc[-1]["lower"]).iloc[-1]["p_value"] == pytest.approx(0.05)
    assert score_z(*counts, score["lower"]) == pytest.approx(1.959964, abs=1e-4)
    assert score["upper"] == 1 or score_z(*counts, score["upper"]) == pytest.approx(-1.959964, abs=1e-4)
    assert score["t"] == pytest.approx(score_z(*counts, -0.1), abs=1e-4)


def test_the_stratified_score_test_of_no_difference_is_the_cmh_test():
    frame = categorized(simulated(n=90, dropout=0), -3)
    analysis = mi.CMH(["SEX"], interval="miettinen-nurminen", test="score", visits=[12])
    rows = results(frame, model=mi.Monotone(), analysis=analysis, draws=2, scale="binary").set_index("parameter")[
        "p_value"
    ]
    assert rows["risk_difference"] == pytest.approx(rows["cmh_test"])


def test_wilsons_limits_under_imputation_are_lott_and_reiters(posterior):
    estimates = mi.analyze(mi.impute(posterior), mi.Proportions(interval="newcombe", visits=[12], **RULE))
    q, m = estimates.estimate[:, 0], len(estimates.estimate)
    r = (1 + 1 / m) * q.var(ddof=1) / (q * (1 - q) / 50).mean()
    k = stats.t.isf(0.025, (m - 1) * (1 + 1 / r) ** 2) ** 2 * (1 + r) / 50
    roots = np.sort(np.roots([1 + k, -2 * q.mean() - k, q.mean() ** 2]))
    np.testing.assert_allclose(mi.pool(estimates).to_frame().iloc[0][["lower", "upper"]].astype(float), roots)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: mi.Ancova(versus=["low"]), 'Did you mean "Low"'),
        (lambda: mi.Ancova(combine={"Low": ["Low", "High"]}), "a name that no arm has"),
        (lambda: mi.Rank(combine={"Both": ["Low", "High"]}), "two arms at a time"),
        (lambda: mi.Ancova(average={"8": [4, 12]}), "another name"),
        (lambda: mi.MMRM(slope={4: 1, 9: 2}), 'lists "9"'),
        (lambda: mi.Rank(covariates=["BASE"]), '"koch"'),
        (lambda: mi.Proportions(interval="newcombe", combine={"Both": ["Low", "High"]}), "Remove combine or interval"),
    ],
)
def test_refusals(posterior, make, words):
    assert words in refusal(lambda: mi.analyze(mi.impute(posterior), make()))
