"""The report's conclusion, and the phrases that its tables and figures share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mi_toolkit.analysis.estimates import CMH_TEST
from mi_toolkit.core.errors import joined
from mi_toolkit.core.labels import in_prose
from mi_toolkit.imputation.scenario import AT_RANDOM
from mi_toolkit.models.base import Model
from mi_toolkit.models.laws import GaussianLaw
from mi_toolkit.reporting.findings import Findings
from mi_toolkit.reporting.model import decimals_for, p_value, percent, rounded
from mi_toolkit.reporting.scenarios import delta_rule

_PARAMETERS = {
    "lsmean": "LS mean",
    "difference": "difference",
    "proportion": "proportion",
    "risk_difference": "risk difference",
    "risk_ratio": "risk ratio",
    "odds_ratio": "odds ratio",
    CMH_TEST: "CMH test",
}
ARMS = {"delta_arm": "arm", "delta_versus": "versus"}


def parameter_words(name: str) -> str:
    return _PARAMETERS.get(name, name.replace("_", " "))


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def at_visit(visit: str) -> str:
    """ "at visit 7", but "at Week 24"."""
    return "at any visit" if visit == "any" else f"at {visit}" if visit[:1].isalpha() else f"at visit {visit}"


def comparison(row: Mapping[str, Any]) -> str:
    return " vs ".join(in_prose(row[key]) for key in ("arm", "versus") if row[key])


def places(findings: Findings, key: str, rows: pd.DataFrame) -> int:
    """The plan's decimals for a table, or enough for its standard errors."""
    for given in (findings.options.style(key).decimals, findings.options.decimals):
        if given is not None:
            return given
    return decimals_for(rows.loc[(rows["parameter"] != CMH_TEST) & (rows["se"] > 0), "se"].median())


def p_phrase(findings: Findings, value: float) -> str:
    shown = p_value(value, findings.options.p_decimals).text
    return f"p < {shown[1:]}" if shown.startswith("<") else f"p = {shown}"


def hypotheses(rows: pd.DataFrame) -> list[str]:
    notes = [f"The p-values are those of the {parameter_words(rows['test'].iloc[0])}."] if "test" in rows else []
    contrasts, tests = rows["versus"] != "", rows["parameter"] == CMH_TEST
    for row in rows[~tests & (contrasts | ~contrasts.any())].drop_duplicates("parameter").to_dict("records"):
        name, null = parameter_words(row["parameter"]), f"{row['null']:g}"
        name = f"{'an' if name.startswith(('odds', 'LS')) else 'a'} {name}"
        if row["alternative"] != "two-sided":
            notes.append(
                f"One-sided p-values and intervals; the alternative is {name} {row['alternative']} than {null}."
            )
        elif row["null"] != (row["scale"] == "log") or not row["versus"]:
            notes.append(f"Two-sided p-values, against {name} of {null}.")
    return notes + ["The CMH test is on the same sides, and against no effect."] * bool(notes and tests.any())


def conclusions(findings: Findings) -> list[str]:
    """For each analysis and arm: the first scenario's estimate, which scenarios are significant, and where it tips."""
    paragraphs, results = [], findings.tables.results
    for analysis in findings.analyses:
        rows = findings.at_main_visit(results[results["analysis"] == analysis.name])
        decimals = places(findings, "results", rows)
        for _, scenarios in findings.primary(analysis.name, rows).groupby("arm", sort=False):
            row = scenarios.iloc[0]
            estimate, lower, upper = (rounded(row[key], decimals) for key in ("estimate", "lower", "upper"))
            tested = row["versus"] or row["null"] or row["alternative"] != "two-sided"
            test = f"; {p_phrase(findings, row['p_value'])}" if tested else ""
            test += f" by the {parameter_words(row['test'])}" if "test" in row else ""
            text = (
                f"{sentence(at_visit(row['visit']))}, the {parameter_words(row['parameter'])} for {comparison(row)} "
                f"({analysis.name}) is {estimate} ({percent(1 - findings.alpha)} CI {lower} to {upper}{test}) under "
                f"{row['scenario']}."
            )
            paragraphs.append(
                " ".join([text, *([_robustness(findings, scenarios)] if test else []), *_tipping(findings, row)])
            )
    return paragraphs


def _robustness(findings: Findings, rows: pd.DataFrame) -> str:
    significant, first = rows["p_value"] < findings.alpha, rows.iloc[0]
    level = f"at the {'two' if first['alternative'] == 'two-sided' else 'one'}-sided {percent(findings.alpha)} level"
    level += f" against {first['null']:g}" if first["null"] != (first["scale"] == "log") else ""
    if significant.nunique() == 1:
        count = "" if len(rows) == 1 else f" in {'each' if significant.all() else 'any'} of the {len(rows)} scenarios"
        text = f"It is {'' if significant.all() else 'not '}significant {level}{count}."
    else:
        text = (
            f"It is significant {level} under {joined(rows['scenario'][significant])}, but not under "
            f"{joined(rows['scenario'][~significant])}."
        )
    return text + " The significant results do not all point the same way." * (
        np.sign(rows["t"][significant]).nunique() > 1
    )


def _tipping(findings: Findings, row: pd.Series) -> list[str]:
    points = findings.tables.tipping_points
    if points is None:
        return []
    texts, keys = [], ["analysis", "visit", "arm"]
    for _, lines in findings.primary(row["analysis"], points[(points[keys] == row[keys]).all(axis=1)]).groupby("grid"):
        solved, fixed = solved_and_fixed(lines)
        line = lines.loc[lines[fixed].abs().idxmin()]
        given = (
            f"Under {line['scenario']}, with a {line['varied']} of {line[fixed]:g} in {in_prose(line[ARMS[fixed]])},"
        )
        if np.isnan(line[solved]):
            texts.append(f"{given} there is no tipping point in the range tried ({line['status'].partition(': ')[2]}).")
        else:
            root = rounded(line[solved], tipping_places(findings, lines))
            texts.append(
                f"{given} the result {line['status']} at a {line['varied']} of {root} in "
                f"{in_prose(line[ARMS[solved]])}."
            )
        scenario = next(one for one in findings.scenarios if one.name == line["scenario"])
        if line["varied"] == "delta" and delta_rule(scenario) != delta_rule(AT_RANDOM):
            texts.append(f"That delta is {delta_rule(scenario)}.")
    return texts


def solved_and_fixed(rows: pd.DataFrame) -> tuple[str, str]:
    """For one grid's rows or tipping points: the column along which it is searched, and the other."""
    if "solved_for" in rows:
        turned = rows["solved_for"].iloc[0] == "delta_versus"
    else:
        turned = rows["delta_arm"].nunique() == 1 < rows["delta_versus"].nunique()
    return ("delta_versus", "delta_arm") if turned else ("delta_arm", "delta_versus")


def tipping_places(findings: Findings, points: pd.DataFrame) -> int:
    given = findings.options.style("tipping_points").decimals
    return decimals_for(points[solved_and_fixed(points)[0]].abs().max()) if given is None else given


def delta_unit(findings: Findings, model: Model) -> str:
    if model.law is not GaussianLaw and findings.trial.levels:
        return "in log odds"
    if findings.trial.spec.logs_outcome:
        return "the logarithm of a ratio"
    return "in latent standard deviations" if findings.trial.levels else f"in the unit of {findings.trial.spec.outcome}"


def varied_note(findings: Findings, rows: pd.DataFrame) -> str:
    """What the values of one grid mean."""
    if rows["varied"].iloc[0] == "tilt":
        return "A tilt is the log odds ratio of being missing, for an event against none."
    scenario = next(one for one in findings.scenarios if one.name == rows["scenario"].iloc[0])
    model = next(one for one in findings.models if one.name == scenario.model)
    return f"A delta is {delta_unit(findings, model)}. It is {delta_rule(scenario)}."
