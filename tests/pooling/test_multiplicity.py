import numpy as np
import pytest
from helpers import refusal, simulated, write_plan
from scipy import stats

import mi_toolkit as mi

ARMS = ("Placebo", "Harm", "Low", "High")
FRAME = simulated(n=120, arms=ARMS, dropout=0).assign(
    CHG=lambda rows: rows["CHG"] + rows["TRT"].map({"Harm": 9, "Low": 4.4, "High": 6}).fillna(0)
)
ANCOVA = {"kind": "ancova", "visits": [12]}


def run(folder, procedure, arms=("High", "Harm", "Low"), better=None, analysis=(ANCOVA,), hypothesis=None, **sections):
    keys = {"multiplicity": {"procedure": procedure}, "hypothesis": hypothesis or [{"arm": arm} for arm in arms]}
    keys |= {"scenario": [{"strategy": "mar"}], "analysis": list(analysis), **sections}
    return mi.run(write_plan(folder, FRAME, {"better": better}, **keys)).tables()["hypotheses"]


@pytest.mark.parametrize("procedure", ["fixed-sequence", "holm", "hochberg", "bonferroni"])
def test_the_procedures_by_their_definitions(tmp_path, procedure):
    rows = run(tmp_path, procedure)
    p = rows["p_value"].to_numpy()
    order, stepped = np.argsort(np.argsort(p)), np.sort(p) * [3, 2, 1]
    expected = {
        "fixed-sequence": np.maximum.accumulate(p),
        "holm": np.maximum.accumulate(stepped)[order],
        "hochberg": np.minimum.accumulate(stepped[::-1])[::-1][order],
        "bonferroni": 3 * p,
    }[procedure].clip(0, 1)
    np.testing.assert_allclose(rows["adjusted_p"], expected)
    assert rows["name"].tolist() == ["H1", "H2", "H3"] and (rows["rejected"] == (expected < 0.05)).all()


@pytest.mark.parametrize("alternative", ["two-sided", "less"])
def test_dunnett_against_scipy(tmp_path, alternative):
    ours = run(tmp_path, "dunnett", analysis=[ANCOVA | {"alternative": alternative, "df_method": "barnard-rubin"}])
    last = FRAME[FRAME["WEEK"] == 12].groupby("TRT")["CHG"].apply(list)
    theirs = stats.dunnett(*last[ours["arm"]], control=last["Placebo"], alternative=alternative, random_state=1)
    np.testing.assert_allclose(ours["adjusted_p"], theirs.pvalue, atol=1e-3)  # SciPy's integration is that coarse.


@pytest.mark.parametrize(
    "analysis",
    [
        ANCOVA,
        {"kind": "cmh", "responder": {"at_most": -3}, "odds_ratio": False},
        {"kind": "rank"},
        {"kind": "rank", "primary": "win_odds"},
    ],
)
def test_harm_is_no_success_and_ends_a_sequence(tmp_path, analysis):
    keys = {"arms": ("Harm", "High"), "analysis": [analysis | {"visits": [12]}]}
    assert run(tmp_path, "fixed-sequence", **keys)["rejected"].all()
    assert not run(tmp_path, "fixed-sequence", better="lower", **keys)["rejected"].any()
    assert run(tmp_path, "holm", better="lower", **keys)["rejected"].tolist() == [False, True]


@pytest.mark.parametrize(
    ("procedure", "keys", "words"),
    [
        ("holm", {"analysis": [{"kind": "ancova"}]}, "Give its visit"),
        ("holm", {"arms": ["High", "High"]}, "the same result"),
        ("holm", {"arms": ["Placebo"]}, 'no contrast has the arm "Placebo"'),
        (None, {}, "go together"),
        ("dunnett", {"analysis": [{"kind": "rank", "visits": [12]}]}, "one model of all arms"),
        (
            "holm",
            {
                "analysis": [ANCOVA, ANCOVA | {"name": "one", "alternative": "less"}],
                "hypothesis": [{"arm": "Low", "analysis": name} for name in ("ancova", "one")],
            },
            "one-sided and two-sided",
        ),
    ],
)
def test_refusals(tmp_path, procedure, keys, words):
    assert words in refusal(run, tmp_path, procedure, **keys)
