"""The MMRM and conditional means. The figures of SAS, rbmi and nlme are in the validation cases."""

import numpy as np
import pandas as pd
import pytest
from helpers import read_csv, refusal, results, simulated, trial_of, write_plan
from scipy import stats

import mi_toolkit as mi


def test_our_covariance_has_a_higher_restricted_likelihood_than_sass(antidepressant):
    """So the differences in the fourth decimal are where PROC MIXED stopped."""
    frame = antidepressant.to_frame()
    own = np.column_stack([np.ones(len(frame)), frame["THERAPY"] == "DRUG", frame["BASVAL"]])[::4]
    x = np.array(
        [
            np.column_stack([np.kron(np.eye(4), row), [male] * 4])
            for row, male in zip(own, frame["GENDER"][::4] == "M", strict=True)
        ]
    )

    def deviance(covariance):
        total, products = 0, 0
        for rows, y, seen in zip(x, antidepressant.outcome, antidepressant.observed, strict=True):
            both, block = np.column_stack([rows, y])[seen], covariance[np.ix_(seen, seen)]
            total, products = total + np.linalg.slogdet(block)[1], products + both.T @ np.linalg.solve(block, both)
        return total + np.linalg.slogdet(products[:-1, :-1])[1] + 1 / np.linalg.inv(products)[-1, -1]

    sas, (a, b) = np.empty((4, 4)), np.tril_indices(4)
    sas[a, b] = sas[b, a] = [19.7883, 16.6245, 34.3240, 15.4292, 25.4696, 38.4117, 16.4614, 26.2919, 33.9358, 45.3630]
    ours = mi.MMRM(["BASVAL"], common=["GENDER"]).fit(antidepressant).covariance[0]
    assert 0 < deviance(sas) - deviance(ours.round(4)) < 1e-8 * deviance(sas)


@pytest.mark.parametrize("method", ["satterthwaite", "kenward-roger"])
def test_complete_data_give_the_t_tests(method):
    frame = simulated(n=21, dropout=0)
    groups = [rows["CHG"] for _, rows in frame[frame["WEEK"] == 12].groupby("TRT")]
    for covariance in ("shared", "by_arm"):
        row = (
            mi.pool(mi.analyze(trial_of(frame), mi.MMRM(covariance=covariance, denominator_df=method)))
            .to_frame()
            .iloc[-1]
        )
        test = stats.ttest_ind(*groups, equal_var=covariance == "shared")
        np.testing.assert_allclose(
            row[["t", "df", "p_value"]].astype(float), [test.statistic, test.df, test.pvalue], rtol=1e-6
        )


def test_on_imputed_data_it_equals_ancova_when_every_term_is_by_visit():
    mmrm, ancova = (results(simulated(), "j2r", analysis=kind(["BASE"])) for kind in (mi.MMRM, mi.Ancova))
    np.testing.assert_allclose(mmrm[["estimate", "se", "df"]], ancova[["estimate", "se", "df"]], rtol=1e-6)


def test_the_fallback_is_used_and_reported(command, tmp_path):
    frame = simulated(n=80, dropout=0)
    late = frame["USUBJID"].astype(int) > 40
    frame.loc[((frame["WEEK"] == 4) & late) | ((frame["WEEK"] == 12) & ~late), "CHG"] = np.nan
    trial = trial_of(frame)  # Nobody has both the first and the last visit.
    assert "List simpler ones" in refusal(mi.MMRM().fit, trial)
    pooled = mi.pool(mi.analyze(trial, mi.MMRM(structure=["unstructured", "ar1"])))
    assert any(note.warning and '"ar1" is used' in note.text for note in pooled.notes)
    pd.testing.assert_frame_equal(pooled.to_frame(), mi.pool(mi.analyze(trial, mi.MMRM(structure="ar1"))).to_frame())


def test_the_direct_likelihood_row_is_in_the_main_table(command, tmp_path):
    plan = write_plan(tmp_path, simulated(), analysis=[{"kind": "mmrm", "covariates": ["BASE"]}])
    status, out, _ = command("run", plan, "--out", tmp_path / "out")
    assert status == 0 and "Direct likelihood" in out
    assert read_csv(tmp_path / "out/results.csv")["scenario"].unique().tolist() == ["Direct likelihood", "MAR", "J2R"]


def test_a_table_never_mixes_hypotheses(command, tmp_path):
    analyses = [{"kind": "mmrm", "data": "observed"}, {"kind": "ancova", "null": 1, "alternative": "less"}]
    out = command(
        "run", write_plan(tmp_path, simulated(), analysis=analyses), "--out", tmp_path / "o", "--no-report"
    ).out
    table = out.partition("(ancova)")[2]
    assert "a difference in LS means less than 1" in table and "Direct likelihood" not in table


@pytest.mark.parametrize("strategy", ["j2r", "rtb", "washout"])
def test_the_jackknife_equals_leaving_each_subject_out(strategy):
    frame = simulated(n=24)

    def estimates(rows):
        means = mi.fit(trial_of(rows), mi.MDA(by_visit=["BASE"]), inference="conditional-mean")
        return mi.pool(mi.analyze(mi.impute(means, strategy, delta={"Active": 1}), mi.Ancova(["BASE"]))).to_frame()

    left_out = np.array([estimates(frame[frame["USUBJID"] != one])["estimate"] for one in frame["USUBJID"].unique()])
    np.testing.assert_allclose(estimates(frame)["se"], np.sqrt(23 * left_out.var(axis=0)), rtol=1e-5)


def test_conditional_means_refuse_a_nonlinear_analysis():
    imputed = mi.impute(mi.fit(trial_of(simulated()), mi.MDA(), inference="conditional-mean"))
    assert "linear" in refusal(mi.analyze, imputed, mi.Proportions(responder={"at_most": -3}))


def test_kenward_roger_equals_the_paired_t_test():
    frame = simulated(n=9, visits=(4, 8), dropout=0)
    trial = mi.Trial.from_frame(frame, subject="USUBJID", visit="WEEK", outcome="CHG", one_group=True)
    estimate, se, df = mi.MMRM().fit(trial).contrast({"Intercept @ 8": 1, "Intercept @ 4": -1})
    test = stats.ttest_rel(frame["CHG"][1::2], frame["CHG"][::2])
    assert (estimate / se, df) == pytest.approx((test.statistic, 8))
