"""What a reviewer asks first: the primary result, whether the others agree, where it tips, and what was missing."""

import numpy as np
import pandas as pd

from mi_toolkit.analysis.base import Analysis
from mi_toolkit.analysis.comparing import Comparing
from mi_toolkit.core.errors import joined
from mi_toolkit.data.names import within_sentence
from mi_toolkit.imputation.estimand import ASSIGNED, FATES, SET_ASIDE
from mi_toolkit.imputation.scenario import AT_RANDOM
from mi_toolkit.pooling.multiplicity import PROCEDURES
from mi_toolkit.reporting.findings import Findings
from mi_toolkit.reporting.followup.wording import how_much_missing
from mi_toolkit.reporting.model import percent, rounded
from mi_toolkit.reporting.numbers import Numbers
from mi_toolkit.reporting.scenarios import delta_rule
from mi_toolkit.reporting.tables import tipping
from mi_toolkit.reporting.tables.main import fates_at
from mi_toolkit.reporting.wording import (
    PERCENTAGES,
    analysis_words,
    at_visit,
    basis_words,
    comparison,
    favouring,
    heading,
    null_words,
    parameter_words,
    sentence,
)


def summary(findings: Findings) -> dict[str, list[str]]:
    """Paragraphs by their heading. The primary result is that of the plan's first analysis and first scenario."""
    first, *others = findings.analyses
    primary = _results(findings, first)
    parts = {
        "Primary result": [estimate for estimate, _ in primary] + _hypotheses(findings),
        "Sensitivity analyses": [text for _, text in primary if text] or ["The plan has no other scenario to compare."],
        "Tipping point": _tipping(findings) or ["The plan has no tipping-point analysis."],
        "Missing data": [
            _missing(findings, first) if isinstance(first, Analysis) else how_much_missing(findings.trial)
        ],
        "Other analyses": [" ".join(filter(None, pair)) for other in others for pair in _results(findings, other)],
    }
    return {name: paragraphs for name, paragraphs in parts.items() if paragraphs}


def _rows(findings: Findings, analysis: Comparing) -> pd.DataFrame:
    return findings.at_main_visit(findings.tables.results[findings.tables.results["analysis"] == analysis.name])


def _results(findings: Findings, analysis: Comparing) -> list[tuple[str, str]]:
    """For each pair of arms: the first scenario's result, and what the others give."""
    rows, found = _rows(findings, analysis), []
    numbers, pairs = (
        Numbers(findings, "results", rows),
        findings.primary(analysis.name, rows).groupby(["arm", "versus"], sort=False),
    )
    for _, scenarios in pairs:
        row = scenarios.iloc[0]
        estimate, lower, upper = (numbers.figure(row, key).text for key in ("estimate", "lower", "upper"))
        unit = (" percentage points" if row["versus"] else "%") * (row["parameter"] in PERCENTAGES)
        tested = bool(row["versus"] or row["null"] or row["alternative"] != "two-sided")
        test = f"; {numbers.p_phrase(row['p_value'])}" * tested + (
            f" by the {parameter_words(row['test'])}" if "test" in row else ""
        )
        verdict = f" It is {'not ' * (not row['p_value'] < findings.alpha)}significant {_level(findings, row)}" * tested
        verdict += ", before any adjustment for multiplicity" * (tested and findings.tables.hypotheses is not None)
        text = (
            f"{heading(findings, analysis, row['visit'])} ({analysis_words(analysis)}): the "
            f"{parameter_words(row['parameter'])} for {comparison(row, findings.names)} is {estimate}{unit} "
            f"({numbers.level(row)} {lower} to {upper}{test}) under "
            f"{basis_words(findings, row)}.{verdict}{'.' * tested}"
        )
        direction = favouring(findings, analysis, rows[(rows["arm"] == row["arm"]) & (rows["versus"] == row["versus"])])
        others = _agreement(findings, scenarios, numbers, tested) if len(scenarios) > 1 else ""
        named = f"{comparison(row, findings.names)}: " * bool(len(pairs) > 1 and others)
        found.append((" ".join([text, *direction]), named + others))
    return found


def _level(findings: Findings, row: pd.Series) -> str:
    level = f"at the {'two' if row['alternative'] == 'two-sided' else 'one'}-sided {percent(findings.alpha)} level"
    return level + f" against {null_words(row)}" * bool(row["null"] != (row["scale"] == "log"))


def _agreement(findings: Findings, rows: pd.DataFrame, numbers: Numbers, tested: bool) -> str:
    significant, names = (
        (rows["p_value"] < findings.alpha).to_numpy(),
        np.array([basis_words(findings, row) for row in rows.to_dict("records")]),
    )
    low, high = (
        numbers.figure(rows.iloc[index]).text for index in (rows["estimate"].argmin(), rows["estimate"].argmax())
    )
    spread = f"The estimates run from {low} to {high}."
    if len({repr(findings.basis(row).scenario.definition) for row in rows.to_dict("records")}) > 1:
        spread += (
            " The scenarios handle the intercurrent events in different ways, and so do not all have one estimand."
        )
    if not tested:
        return spread
    if np.sign(rows["t"][significant]).nunique() > 1:
        return f"The scenarios disagree: their significant results do not all point the same way. {spread}"
    if significant.all() or not significant.any():
        which = "each" if significant.all() else "none"
        return f"The {len(rows)} scenarios agree: the result is significant in {which} of them. {spread}"
    held, lost = joined(names[significant]), joined(names[~significant])
    return f"The scenarios disagree: the result is significant under {held}, but not under {lost}. {spread}"


def _hypotheses(findings: Findings) -> list[str]:
    if (rows := findings.tables.hypotheses) is None:
        return []
    parts = [
        f"{joined(names)} {'is' if len(names) == 1 else 'are'}{word} rejected"
        for word, names in (("", rows["name"][rows["rejected"]]), (" not", rows["name"][~rows["rejected"]]))
        if len(names)
    ]
    return [
        f"With the hypotheses adjusted by {PROCEDURES[str(findings.multiplicity.procedure)]}, {', and '.join(parts)}."
    ]


def _tipping(findings: Findings) -> list[str]:
    texts = []
    for detail, points in tipping.contrasts(findings, findings.tables.tipping_points):
        scenario = findings.scenario(points["scenario"].iloc[0])
        unusual = points["varied"].iloc[0] == "delta" and delta_rule(scenario) != delta_rule(AT_RANDOM)
        texts.append(
            f"{detail}. {tipping.finding(findings, points)}" + f" The delta is {delta_rule(scenario)}." * unusual
        )
    for detail, rows in tipping.responder_grids(findings):
        significant = (rows["p_value"] < findings.alpha).sum()
        texts.append(
            f"{detail}. The score test is significant for {significant:,} of the {len(rows):,} possible numbers of "
            "responders among the missing outcomes."
        )
    return texts


def _missing(findings: Findings, analysis: Analysis) -> str:
    trial, row = findings.shown, _rows(findings, analysis).iloc[0]
    visit = analysis.at(row["visit"]).visit_indices(findings.trial)[-1]
    missing = ~trial.observed[:, visit]

    def count(who: np.ndarray) -> str:
        return f"{who.sum():,} of {len(who):,}{{}} ({rounded(100 * who.mean(), 1)}%)"

    arms = joined(f"{count(missing[trial.arm == index]).format('')} in {arm}" for index, arm in enumerate(trial.arms))
    outcome, total = within_sentence(findings.names.outcome), count(missing).format(" subjects")
    text = f"{sentence(at_visit(trial.visits[visit]))} the {outcome} is missing for {total}"
    text += f": {arms}." if len(trial.arms) > 1 else "."
    fates = fates_at(findings, findings.basis(row), [visit])
    replaced = {
        "set aside": (fates == FATES.index(SET_ASIDE)).sum(),
        "assigned": (fates == FATES.index(ASSIGNED)).sum(),
    }
    parts = [f"{number:,} {'is' if number == 1 else 'are'} {fate}" for fate, number in replaced.items() if number]
    overridden = ((fates == FATES.index(ASSIGNED)).ravel() & ~missing).sum()
    also = f"; {overridden:,} of the assigned had been observed" * bool(overridden)
    return f"{text} Of the values there in the primary result, {joined(parts)}{also}." if parts else text
