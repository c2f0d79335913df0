"""Each handling against a run on data that the test prepares itself, from the dates."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import read_csv, refusal, toml

import mi_toolkit as mi
from mi_toolkit.simulation.example import diabetes

ADSL, ADEFF = diabetes(120)
VISITS = ["Week 8", "Week 16", "Week 26"]
KEYS = {"subject": "USUBJID", "arm": "TRT01P", "reference": "Placebo", "visit": "AVISIT", "outcome": "CHG"}
DATES = {"date": "ADT", "start": "TRTSDT", "visit_days": "AWTARGET", "baseline": "BASE", "better": "lower"}
ADSL["DTHDT"] = ADSL["TRTEDT"].where((ADSL["EOTSTT"] == "DISCONTINUED") & (ADSL.index % 3 == 0))
EVENTS = [
    {"name": "Stop", "date": "TRTEDT", "where": {"EOTSTT": "DISCONTINUED"}, "reason": "DCTREAS"},
    {"name": "Rescue", "date": "RESCDT"},
    {"name": "Death", "date": "DTHDT"},
]
NUMBERS = ["estimate", "se", "df", "p_value"]
HYPOTHETICAL, MAR = {"handling": "hypothetical"}, {"strategy": "mar"}


def every_visit():
    """With the day of each visit, planned if it was missed, and a flag for following each event."""
    rows = ADSL.merge(pd.DataFrame({"AVISIT": VISITS, "AWTARGET": [57, 113, 183]}), how="cross")
    rows = rows.merge(ADEFF[["USUBJID", "AVISIT", "ADT", "AVAL", "CHG"]], "left")
    when = pd.to_datetime(rows["ADT"]).fillna(
        pd.to_datetime(rows["TRTSDT"]) + pd.to_timedelta(rows["AWTARGET"] - 1, "D")
    )
    dates = {
        "Stop": rows["TRTEDT"].where(rows["EOTSTT"] == "DISCONTINUED"),
        "Rescue": rows["RESCDT"],
        "Death": rows["DTHDT"],
    }
    rows = rows.assign(**{name: when > pd.to_datetime(date) for name, date in dates.items()})
    lost = rows["CHG"].isna()[::-1].groupby(rows["USUBJID"]).cummin()[::-1]
    covered = (rows[list(dates)].any(axis=1) & lost & (lost.groupby(rows["USUBJID"]).cumsum() == 1)).groupby(
        rows["USUBJID"]
    )
    return rows.assign(dropout=lost & ~covered.transform("any"))


ROWS = every_visit()


def dated(rows=ADEFF, **keys):
    return mi.Trial.from_frame(rows, subjects=ADSL, event=EVENTS, **{**KEYS, **DATES, **keys})


def prepared(rows, after, **keys):
    """A trial with one listed event a subject, at the first row that is `after` it."""
    events = rows[after].drop_duplicates("USUBJID")[["USUBJID", "AVISIT"]]
    return mi.Trial.from_frame(rows, events=events, **{**KEYS, **keys})


def impute(trial, *scenario, model=None, inference="rubin", **keys):
    posterior = mi.fit(trial, model or mi.MDA(by_visit=["BASE"]), draws=20, seed=1, inference=inference)
    return mi.impute(posterior, *scenario, **keys)


def pooled(imputed, analysis=None):
    return mi.pool(mi.analyze(imputed, analysis or mi.Ancova(["BASE"]))).to_frame()


def values(imputed, column="CHG"):
    return imputed.to_frame()[column].to_numpy().reshape(-1, len(ROWS))


def same(first, second):
    np.testing.assert_allclose(first, second, rtol=1e-10, atol=1e-12)


ANY = ROWS[["Stop", "Rescue", "Death", "dropout"]].any(axis=1)


def test_treatment_policy_starts_at_the_earliest_event_that_is_not_under_mar():
    ours = impute(dated(), "j2r", on={"Rescue": MAR, "Death": {"handling": "treatment-policy"}})
    np.testing.assert_array_equal(values(ours), values(impute(prepared(ROWS, ROWS["Stop"] | ROWS["dropout"]), "j2r")))


def test_a_reasons_entry_is_laid_over_its_events():
    lost = ROWS["DCTREAS"] == "Lost to follow-up"
    on = {"Stop": {"handling": "hypothetical", "strategy": "cr"}, "Lost to follow-up": MAR}
    hand = prepared(ROWS.assign(CHG=ROWS["CHG"].mask(ROWS["Stop"])), ROWS["Stop"] & ~lost)
    np.testing.assert_array_equal(values(impute(dated(), "mar", on=on)), values(impute(hand, "cr")))


@pytest.mark.parametrize("inference", ["rubin", "conditional-mean"])
def test_hypothetical_sets_outcomes_aside_and_ignores_later_events(inference):
    by_subject = ROWS.groupby("USUBJID")
    lead = by_subject["Rescue"].transform("sum") - by_subject["Stop"].transform("sum")
    first = by_subject["Rescue"].transform("any") & ((lead > 0) | (lead == 0) & (ROWS["RESCDT"] < ROWS["TRTEDT"]))
    lead = by_subject["Rescue"].transform("sum") - by_subject["dropout"].transform("sum")
    after = (ROWS["Stop"] & ~first) | (ROWS["dropout"] & (lead < 0))
    assert (first & ROWS["Stop"]).any() and (after & ROWS["Rescue"]).any()
    hand = prepared(ROWS.assign(CHG=ROWS["CHG"].mask(ROWS["Rescue"])), after)
    ours = impute(dated(), "j2r", on={"Rescue": HYPOTHETICAL}, inference=inference)
    same(pooled(ours)[NUMBERS], pooled(impute(hand, "j2r", inference=inference))[NUMBERS])


@pytest.mark.parametrize("kind", [mi.MVP, mi.ProbitNMAR, mi.ShrinkageTilt, mi.SequentialLogistic, mi.LogitSelection])
def test_every_binary_model_is_blind_to_what_is_set_aside_or_assigned(kind):
    def binary(rows):
        return rows.assign(GOOD=(rows["CHG"] < -0.4).where(rows["CHG"].notna()) * 1.0)

    keys, model = {"outcome": "GOOD", "scale": "binary"}, kind(chains=2, burn_in=20, thin=1)
    strategy = "mar" if kind in (mi.MVP, mi.ShrinkageTilt) else "mnar"
    on = {"Stop": HYPOTHETICAL | {"strategy": strategy}, "Rescue": {"handling": "composite", "value": "non-response"}}
    ours = impute(dated(binary(ADEFF), **keys, better="higher", baseline=None), strategy, on=on, model=model)
    hand = prepared(binary(ROWS.assign(CHG=ROWS["CHG"].mask(ROWS["Stop"] | ROWS["Rescue"]))), ANY, **keys)
    expected = np.where(ROWS["Rescue"], 0, values(impute(hand, strategy, model=model), "GOOD"))
    np.testing.assert_array_equal(values(ours, "GOOD"), expected)


WORST = ROWS["CHG"].mask(ROWS["Death"]).groupby(ROWS["USUBJID"]).transform("max")


@pytest.mark.parametrize(
    ("value", "expected"),
    [(2.5, 2.5), ("baseline", 0), ("own-worst", WORST.fillna(0)), ("own-worst-with-baseline", np.fmax(WORST, 0))],
)
def test_a_composite_value_is_assigned_and_takes_no_delta(value, expected):
    ours = impute(dated(), "mar", on={"Death": {"handling": "composite", "value": value}}, delta={"Active": 1})
    hand = impute(prepared(ROWS.assign(CHG=ROWS["CHG"].mask(ROWS["Death"])), ANY), "mar", delta={"Active": 1})
    assert (ROWS["Death"] & ROWS["CHG"].notna()).any()
    np.testing.assert_array_equal(values(ours), np.where(ROWS["Death"], expected, values(hand)))


def test_only_missing_and_a_later_composite():
    on = {
        "Stop": {"handling": "composite", "value": 1, "only_missing": True},
        "Rescue": {"handling": "composite", "value": 2},
    }
    outcome = ROWS["CHG"].mask(ROWS["Stop"] & ROWS["Rescue"])
    ours, later = values(impute(dated(ROWS.assign(CHG=outcome)), "mar", on=on))[0], ROWS["TRTEDT"] > ROWS["RESCDT"]
    stopped = ROWS["Stop"] & outcome.isna()
    expected = np.select([ROWS["Rescue"] & ~(stopped & later), stopped], [2, 1], outcome)
    assert (ROWS["Rescue"] & stopped).any()
    np.testing.assert_array_equal(ours[~np.isnan(expected)], expected[~np.isnan(expected)])


def test_a_delta_starts_at_the_earliest_event_that_is_admitted():
    moved = values(impute(dated(), "mar", delta={"Active": 1}, delta_reasons=["Rescue", "Adverse event"])) - values(
        impute(dated(), "mar")
    )
    admitted = ROWS["Rescue"] | (ROWS["Stop"] & (ROWS["DCTREAS"] == "Adverse event"))
    same(moved[0], 1.0 * (admitted & ROWS["CHG"].isna() & (ROWS["TRT01P"] == "Active")))


def test_a_missing_values_own_reason():
    lost = ROWS["CHG"].isna() & (ROWS.index % 2 == 0)
    trial = dated(ROWS.assign(WHY=np.where(lost, "Pandemic", "")), missing_reason="WHY")
    on = {"Pandemic": MAR, "Stop": HYPOTHETICAL | {"strategy": "j2r"}, "Rescue": HYPOTHETICAL | {"strategy": "j2r"}}
    hand = prepared(ROWS.assign(CHG=ROWS["CHG"].mask(ROWS["Stop"] | ROWS["Rescue"])), ANY)
    ours = values(impute(trial, "j2r", on=on))
    np.testing.assert_array_equal(ours, np.where(lost, values(impute(hand, "mar")), values(impute(hand, "j2r"))))
    empty = np.isnan(values(impute(trial, "nri", on={"Pandemic": MAR})))
    assert (empty == (ROWS["CHG"].isna() & ~lost).to_numpy()).all()
    assert "only a strategy" in refusal(impute, trial, "mar", on={"Pandemic": {"strategy": "j2r"}})


CARRIED = ROWS["CHG"].groupby(ROWS["USUBJID"]).ffill().fillna(0)


@pytest.mark.parametrize(
    ("strategy", "filled"), [("locf", CARRIED), ("bocf", ROWS["CHG"].fillna(0)), ("observed", ROWS["CHG"])]
)
@pytest.mark.parametrize("inference", ["rubin", "conditional-mean"])
def test_single_imputations_are_one_least_squares_fit(strategy, filled, inference):
    ours = pooled(impute(dated(), strategy, inference=inference)).query("versus != ''")
    for row in ours.itertuples():
        data = ROWS.assign(Y=filled, ACTIVE=1 * (ROWS["TRT01P"] == "Active")).query("AVISIT == @row.visit")
        fit = smf.ols("Y ~ ACTIVE + BASE", data).fit()
        same(
            [row.estimate, row.se, row.df, row.p_value],
            [fit.params["ACTIVE"], fit.bse["ACTIVE"], fit.df_resid, fit.pvalues["ACTIVE"]],
        )


def test_observed_cases_in_other_analyses():
    imputed, mmrm = impute(dated(), "observed"), mi.MMRM(["BASE"])
    np.testing.assert_allclose(pooled(imputed, mmrm)[NUMBERS], pooled(dated(), mmrm)[NUMBERS], rtol=1e-6)
    shares = (
        pooled(imputed, mi.Proportions(responder={"at_most": -0.5})).query("versus == ''").set_index(["visit", "arm"])
    )
    expected = (ADEFF["CHG"] <= -0.5).groupby([ADEFF["AVISIT"], ADEFF["TRT01P"]]).mean()
    same(shares["estimate"], expected[shares.index])


def test_locf_says_whom_it_cannot_fill():
    imputed = impute(dated(outcome="AVAL", baseline=None), "locf")
    assert any("nothing to carry" in note.text and note.warning for note in imputed.notes)
    same(values(imputed, "AVAL")[0], ROWS["AVAL"].groupby(ROWS["USUBJID"]).ffill())


@pytest.mark.parametrize("outcome", ["AVAL", "CHG"])
@pytest.mark.parametrize(
    ("endpoint", "formula"),
    [
        ("value", "AVAL"),
        ("change", "I(AVAL - BASE)"),
        ("percent-change", "I(100 * CHG / BASE)"),
        ("ratio", "I(AVAL / BASE)"),
    ],
)
def test_an_endpoint_is_computed_from_each_completed_dataset(outcome, endpoint, formula):
    imputed = impute(dated(outcome=outcome), "j2r")
    ours = pooled(imputed, mi.Ancova(["BASE"], endpoint=endpoint)).iloc[-1]
    fits = pooled(
        imputed,
        lambda data: smf.ols(f"{formula} ~ I(TRT01P == 'Active') + BASE", data[data["AVISIT"] == VISITS[-1]]).fit(),
    )
    np.testing.assert_allclose(ours[NUMBERS].astype(float), fits[NUMBERS].iloc[1], rtol=1e-7)


@pytest.mark.parametrize("analysis", [mi.Ancova, mi.MMRM])
@pytest.mark.parametrize("strategy", ["j2r", "rtb"])
def test_the_log_scale_is_a_run_on_logarithms(analysis, strategy):
    keys = {"delta": {"Active": 0.1}}
    ours = impute(dated(outcome="AVAL", log=["AVAL", "BASE"], bounds={"lower": 5}), strategy, **keys)
    logs = ROWS.assign(AVAL=np.log(ROWS["AVAL"]), BASE=np.log(ROWS["BASE"]))
    hand = impute(prepared(logs, ANY, outcome="AVAL", baseline="BASE", bounds={"lower": np.log(5)}), strategy, **keys)
    np.testing.assert_allclose(values(ours, "AVAL"), np.exp(values(hand, "AVAL")), rtol=1e-9)
    assert (values(ours, "BASE") == ROWS["BASE"].to_numpy()).all()
    for endpoint, plain in ((None, None), ("ratio", "change")):
        a, b = (
            pooled(ours, analysis(["BASE"], endpoint=endpoint, null={"ratio": 1.1})),
            pooled(hand, analysis(["BASE"], endpoint=plain, null=np.log(1.1))),
        )
        assert set(a["parameter"]) == {"geometric_mean", "ratio"}
        np.testing.assert_allclose(np.log(a[["estimate", "lower"]]), b[["estimate", "lower"]], rtol=1e-6, atol=1e-9)
        np.testing.assert_allclose(a[["se", "p_value"]], b[["se", "p_value"]], rtol=1e-5, atol=1e-12)


@pytest.mark.parametrize("endpoint", ["ratio", "change"])
def test_a_grid_on_the_log_scale_equals_plain_runs(endpoint):
    posterior = mi.fit(dated(outcome="AVAL", log=["AVAL"]), mi.MDA(), draws=20, seed=1)
    scenario, analysis = mi.Scenario("j2r", on={"Rescue": HYPOTHETICAL}), mi.Ancova(["BASE"], endpoint=endpoint)
    grid = mi.tipping(posterior, scenario, analysis, deltas={"Active": [0, 0.13, 0.5]}).to_frame()
    plain = pooled(mi.impute(posterior, scenario, delta={"Active": 0.13}), analysis)
    np.testing.assert_allclose(grid[NUMBERS].iloc[1], plain[NUMBERS].iloc[-1], rtol=1e-7)


def test_an_events_file_may_list_several_for_a_subject():
    listed = pd.concat(
        ROWS[ROWS[name]].drop_duplicates("USUBJID")[["USUBJID", "AVISIT"]].assign(WHY=name)
        for name in ("Stop", "Rescue")
    )
    trial = mi.Trial.from_frame(ROWS, events=listed, reason="WHY", **KEYS)
    ours = impute(trial, "cir", on={"Rescue": {"handling": "composite", "value": 3}})
    hand = impute(prepared(ROWS.assign(CHG=ROWS["CHG"].mask(ROWS["Rescue"])), ROWS["Stop"]), "cir")
    np.testing.assert_array_equal(values(ours), np.where(ROWS["Rescue"], 3, values(hand)))


@pytest.mark.parametrize(
    ("keys", "data", "analysis", "words"),
    [
        ({"on": {"Rescu": HYPOTHETICAL}}, {}, None, 'Did you mean "Rescue"'),
        ({"on": {"Death": {"handling": "composite"}}}, {}, None, "needs a value"),
        ({"on": {"Death": {"value": 3}}}, {}, None, 'goes with handling = "composite"'),
        ({"on": {"Death": {"handling": "composite", "value": "worst"}}}, {}, None, '"own-worst"'),
        ({"on": {"Death": {"handling": "composite", "value": "own-worst"}}}, {"better": None}, None, "Set better"),
        ({"on": {"Death": {"handling": "composite", "value": "non-response"}}}, {}, None, "no meaning for ancova"),
        ({"on": {"Death": {"handling": "composite", "value": "worst-rank"}}}, {}, None, "no meaning for ancova"),
        ({"on": {"Stop": MAR}, "by_reason": {"Adverse event": "mar"}}, {}, None, "not used together"),
        ({"analyses": ["other"]}, {}, None, "does not list"),
        ({}, {}, mi.Ancova(alternative="greater"), "would test for harm"),
        ({"by_reason": {"Adverse event": "nri"}}, {}, mi.Proportions(responder={"at_least": 0}), "a bad outcome"),
        ({}, {"baseline": None}, mi.Ancova(endpoint="ratio"), 'baseline = "BASE"'),
        ({}, {"log": ["BASE"]}, mi.Ancova(null={"ratio": 1.2}), "needs the outcome in log"),
    ],
)
def test_refusals(keys, data, analysis, words):
    assert words in refusal(lambda: pooled(impute(dated(**data), "mar", **keys), analysis))


def test_an_outcome_that_may_be_a_change_must_say_so():
    rows = ADEFF.rename(columns={"CHG": "CFB"})
    assert "outcome_is" in refusal(dated, rows, outcome="CFB")
    assert (
        values(impute(dated(rows, outcome="CFB", outcome_is="change"), "bocf"), "CFB")[0] == ROWS["CHG"].fillna(0)
    ).all()
    assert "SIM-001" in refusal(
        dated, ADEFF.assign(AVAL=ADEFF["AVAL"] * (ADEFF.index > 0)), outcome="AVAL", log=["AVAL"]
    )


def test_a_plan_with_two_estimands(command, tmp_path):
    ADSL.to_csv(tmp_path / "adsl.csv", index=False)
    ADEFF.to_csv(tmp_path / "adeff.csv", index=False)
    ADSL[["USUBJID", "RESCDT"]].dropna().to_csv(tmp_path / "events.csv", index=False)
    on = {"Rescue": HYPOTHETICAL, "Death": {"handling": "composite", "value": 1}}
    keys = {
        "seed": 1,
        "imputations": 5,
        "data": {"file": "adeff.csv", "subjects": "adsl.csv", **KEYS, **DATES},
        "event": [EVENTS[0], EVENTS[1] | {"file": "events.csv"}, EVENTS[2]],
        "model": [{"kind": "mda"}],
        "analysis": [{"kind": "mmrm", "subgroups": ["REGION"]}],
        "scenario": [{"strategy": "j2r"}, {"strategy": "mar", "on": on}, {"strategy": "locf"}],
        "output": {"datasets": ["csv"], "draws": True},
    }
    (tmp_path / "plan.toml").write_text(toml(keys))
    assert "SIM-" in command("check", tmp_path / "plan.toml", "--events").out.partition("Each subject's events")[2]
    assert command("run", tmp_path / "plan.toml", "--out", tmp_path / "out").status == 0
    results, counts = (read_csv(tmp_path / f"out/{name}.csv") for name in ("results", "accounting"))
    hand = ROWS.assign(CHG=ROWS["CHG"].mask(ROWS["Rescue"]).mask(ROWS["Death"], 1))
    for name, rows in (("J2R", ROWS), ("MAR", hand)):
        same(
            results.query(f"scenario == 'Direct likelihood as in {name}'")[NUMBERS],
            pooled(prepared(rows, ANY), mi.MMRM())[NUMBERS],
        )
    seen, alive = ROWS["CHG"].notna(), ~ROWS["Death"]
    expected = [
        (seen & ~ROWS["Rescue"] & alive).sum(),
        (seen & ROWS["Rescue"] & alive).sum(),
        (~seen & alive).sum(),
        (~alive).sum(),
        0,
    ]
    assert counts.query("scenario == 'MAR'").loc[:, "observed":].sum().tolist() == expected
    assert len(read_csv(tmp_path / "out/events.csv").query("event == 'Rescue'")) == ADSL["RESCDT"].notna().sum()
    assert command("verify", tmp_path / "out").status == 0
    again = mi.impute(mi.load_posterior(tmp_path / "out/draws/mda_mar.npz", dated()), "mar", on=on)
    same(again.to_frame()["CHG"], read_csv(tmp_path / "out/imputed/mar.csv")["CHG"])
    # An input of the same name as the list of events is left alone.
    assert command("run", tmp_path / "plan.toml", "--out", tmp_path, "--no-report").status == 0
    assert command("verify", tmp_path).status == 0
