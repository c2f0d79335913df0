"""A plan's `[[hypothesis]]` sections: the row that each names, and the rows of hypotheses.csv."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mi_toolkit.analysis.estimates import KEYS, TESTS, WALD, Estimates
from mi_toolkit.core.errors import InputError, Problems, quoted, suggestion
from mi_toolkit.data.trial import Trial
from mi_toolkit.pipeline.direct import direct_scenarios
from mi_toolkit.plan import Plan
from mi_toolkit.pooling.multiplicity import DUNNETT, Family, Hypothesis, correlation


def _candidates(plan: Plan, trial: Trial) -> pd.DataFrame:
    """The keys of every contrast that a run will have."""
    rows = [
        (scenario, analysis.name, visit, parameter, *pair, parameter == analysis.primary_in(trial))
        for analysis in plan.analysis
        for scenario, (visit, parameter), pair in itertools.product(
            [*direct_scenarios(plan, analysis), *(one.name for one in plan.scenario if analysis.applies_to(one))],
            analysis.tested_at(trial),
            analysis.comparisons(trial).named_pairs,
        )
    ]
    return pd.DataFrame(rows, columns=[*KEYS, "primary"])


def _named_row(hypothesis: Hypothesis, rows: pd.DataFrame) -> pd.Series:
    for key in KEYS:
        if (wanted := getattr(hypothesis, key)) is not None:
            if wanted not in (known := rows[key].unique().tolist()):
                raise InputError(f'no contrast has the {key} "{wanted}" here. {suggestion(wanted, known)}')
            rows = rows[rows[key] == wanted]
    rows = rows if hypothesis.parameter else rows[rows["primary"]]
    for key in (key for key in KEYS if rows[key].nunique() > 1):
        raise InputError(f"it could mean several results. Give its {key}: one of {quoted(rows[key].unique(), 20)}.")
    return rows.iloc[0][KEYS]


def named_rows(plan: Plan, trial: Trial) -> pd.DataFrame:
    """The name and the keys of each hypothesis, or else every fault in them."""
    if len(trial.arms) == 1:
        raise InputError("[[hypothesis]] is about a contrast between arms, and this study has one group. Remove it.")
    candidates, problems, found = _candidates(plan, trial), Problems(), []
    for hypothesis in plan.hypothesis:
        with problems.catching(f'[[hypothesis]] "{hypothesis.name}": '):
            found.append({"name": hypothesis.name, **_named_row(hypothesis, candidates)})
    problems.raise_any()
    rows = pd.DataFrame(found)
    analyses = [plan.analysis_named(name) for name in rows["analysis"]]
    if (repeated := rows.duplicated(KEYS, keep=False)).any():
        problems.add(f"[[hypothesis]]: {quoted(rows['name'][repeated])} name the same result. Keep one.")
    if len({analysis.alternative == "two-sided" for analysis in analyses}) > 1:
        problems.add(
            "[[hypothesis]]: one alpha cannot serve one-sided and two-sided tests. Give their analyses alike "
            "alternatives."
        )
    if plan.multiplicity.procedure == DUNNETT:
        if (rows[[key for key in KEYS if key != "arm"]].nunique() > 1).any():
            problems.add('[multiplicity]: "dunnett" is for hypotheses that differ in the arm alone. Use "holm".')
        elif (
            analyses[0].pairwise
            or getattr(analyses[0], "interval", WALD) != WALD
            or rows["parameter"][0] in analyses[0].test_names
        ):
            problems.add('[multiplicity]: "dunnett" needs Wald tests from one model of all arms. Use "holm".')
    problems.raise_any()
    return rows


def _family(rows: pd.DataFrame, estimates: Sequence[Estimates]) -> Family:
    first = rows.iloc[0]
    own = next(item for item in estimates if (item.scenario, item.analysis) == (first["scenario"], first["analysis"]))
    keys = [(row.visit, row.parameter, row.arm, row.versus) for row in own.parameters]
    indices = [keys.index(key) for key in rows[KEYS[2:]].itertuples(index=False, name=None)]
    return Family(correlation(own, indices), rows["df"].to_numpy(), first["alternative"] == "two-sided")


def _wrong_way(plan: Plan, trial: Trial, row: pd.Series, results: pd.DataFrame) -> bool:
    """A test has the direction of its own statistic, and a chi-square that of the contrast behind it."""
    analysis = plan.analysis_named(row["analysis"])
    side = row["t"]
    if row["parameter"] in TESTS and row["alternative"] != analysis.alternative:
        beside = row[KEYS].to_dict() | {"parameter": TESTS[row["parameter"]]}
        side = results["estimate"][(results[KEYS] == pd.Series(beside)).all(axis=1)].iloc[0]
    return bool(side * analysis.favours(trial) * analysis.sense(trial, row["parameter"]) < 0)


def tested(plan: Plan, trial: Trial, results: pd.DataFrame, estimates: Sequence[Estimates]) -> pd.DataFrame:
    """An effect in the wrong direction counts as a p-value of 1, so it is no success and passes on no alpha."""
    rows = named_rows(plan, trial).merge(results, "left", KEYS)
    wrong = np.array([_wrong_way(plan, trial, row, results) for _, row in rows.iterrows()])
    family = _family(rows, estimates) if plan.multiplicity.procedure == DUNNETT else None
    adjusted = plan.multiplicity.adjusted(np.where(wrong, 1.0, rows["p_value"]), family)
    added = {"adjusted_p": adjusted, "rejected": adjusted < plan.alpha, "wrong_direction": wrong}
    return rows.assign(**added)[["name", "p_value", *added, *KEYS]]
