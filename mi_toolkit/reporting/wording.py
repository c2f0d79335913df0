"""The phrases that the report's text, tables and figures share."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from mi_toolkit.analysis.comparing import Comparing
from mi_toolkit.analysis.estimates import CMH_TEST, LOG_RANK_TEST, RANK_TEST, TESTS
from mi_toolkit.analysis.followup.kaplan_meier import RMST
from mi_toolkit.core.errors import joined
from mi_toolkit.core.labels import in_prose
from mi_toolkit.data.names import Names, within_sentence
from mi_toolkit.imputation.scenario import Scenario
from mi_toolkit.imputation.strategies import STRATEGIES
from mi_toolkit.models.base import Model
from mi_toolkit.models.laws import GaussianLaw
from mi_toolkit.reporting.findings import Basis, Findings
from mi_toolkit.reporting.followup.wording import after_reasons
from mi_toolkit.reporting.labels import capital
from mi_toolkit.reporting.scenarios import delta_rule

Row = Mapping[str, Any]
PERCENTAGES = ("proportion", "risk_difference", "survival", "survival_difference")
MULTIPLIER = "multiplier"  # What a grid of a count or a time to event is shown to vary: e to its delta.
ARMS = {"delta_arm": "arm", "delta_versus": "versus"}
_PARAMETERS = {
    "lsmean": "LS mean",
    "geometric_mean": "geometric LS mean",
    "difference": "difference in LS means",
    "ratio": "ratio of geometric LS means",
    "location_shift": "Hodges-Lehmann shift",
    "rate": "adjusted rate",
    "survival": "event-free proportion",
    "survival_difference": "difference in event-free proportions",
    "rmst": "restricted mean time",
    "rmst_difference": "difference in restricted mean times",
    LOG_RANK_TEST: "log-rank test",
    CMH_TEST: "CMH test",
    RANK_TEST: "rank test",
}
_MODELS = {
    "mda": "multivariate normal",
    "mvp": "multivariate probit",
    "monotone": "monotone regression",
    "fcs": "fully conditional specification",
    "probit-nmar": "probit selection",
    "shrinkage-tilt": "shrinkage with a tilt",
    "sequential-logistic": "sequential logistic",
    "logit-selection": "logistic selection",
    "negative-binomial": "negative binomial",
    "proportional-hazards": "piecewise exponential",
}
_ABBREVIATIONS = {
    "CI": "confidence interval",
    "CMH": "Cochran-Mantel-Haenszel",
    "LS": "least squares",
    "REML": "restricted maximum likelihood",
    "SD": "standard deviation",
    "SE": "standard error",
}
sentence = capital


def parameter_words(name: str) -> str:
    return _PARAMETERS.get(name, name.replace("_", " "))


def with_article(words: str) -> str:
    return words if words == "win odds" else f"{'an' if words.startswith(('odds', 'LS')) else 'a'} {words}"


def at_visit(visit: str) -> str:
    """ "at visit 7", but "at Week 24"."""
    if not visit:
        return ""
    return "at any visit" if visit == "any" else f"at {visit}" if visit[:1].isalpha() else f"at visit {visit}"


def at_time(findings: Findings, parameter: str, time: str) -> str:
    """For a result of a count or a time to event, which may have no time."""
    return time and f"{'up to' if parameter.startswith(RMST) else 'at'} {findings.names.visit(time)}"


def when(findings: Findings, analysis: Comparing, visit: str) -> str:
    """For any visit of an analysis's results."""
    if not findings.trial.visits:
        return at_time(findings, analysis.primary, visit)
    if visit not in analysis.added:
        return at_visit(findings.names.visit(visit))
    return f"averaged over {visit}" if visit in getattr(analysis, "average", ()) else "as a slope over time"


def comparison(row: Row, names: Names | None = None) -> str:
    return " vs ".join((names.arm if names else in_prose)(row[key]) for key in ("arm", "versus") if row[key])


def scenario_words(scenario: Scenario) -> str:
    """Its name, which is spelled out if it is only the strategy's."""
    if scenario.name.casefold() != scenario.strategy:
        return scenario.name
    words = STRATEGIES[scenario.strategy].words.partition(" (")[0].removeprefix("the ")
    words = "nonignorable missingness" if scenario.main.nonignorable else words
    return words + f" ({scenario.name.upper()})" * (len(scenario.name) <= 4) + ", with a delta" * bool(scenario.delta)


def basis_words(findings: Findings, row: Row) -> str:
    """What a row of the results assumes."""
    analysis, scenario, direct = findings.basis(row)
    if not direct:
        return scenario_words(scenario)
    several = sum(name == analysis.name for name, _ in findings.direct) > 1
    named = f" ({analysis.name})" * (analysis.name != analysis.kind)
    return f"direct likelihood{named}" + f", as in {scenario_words(scenario)}" * several


def analysis_words(analysis: Comparing) -> str:
    return analysis.title if analysis.title and analysis.name == analysis.kind else analysis.name


def model_words(model: Model) -> str:
    return _MODELS.get(model.kind, model.name) if model.name == model.kind else model.name


def heading(findings: Findings, analysis: Comparing, visit: str | None = None) -> str:
    """What a table is about."""
    words = sentence(analysis.endpoint_words(findings.trial))
    return words if visit is None or analysis.spans_visits else f"{words} {when(findings, analysis, visit)}"


def which_analysis(findings: Findings, analysis: Comparing) -> str:
    """A line below a title, where the plan has several."""
    return sentence(analysis_words(analysis)) * (len(findings.analyses) > 1)


def abbreviations(texts: Iterable[str]) -> list[str]:
    words = set(re.findall(r"\b[A-Z]{2,4}\b", " ".join(texts)))
    used = [f"{short} = {long}" for short, long in _ABBREVIATIONS.items() if short in words]
    return ["; ".join(used) + "."] if used else []


def null_words(row: Row, as_percent: bool = True) -> str:
    if row["parameter"] not in PERCENTAGES or not as_percent:
        return f"{row['null']:g}"
    return f"{100 * row['null']:.10g}" + (" percentage points" * bool(row["null"]) if row["versus"] else "%")


def hypotheses(rows: pd.DataFrame, as_percent: bool = True) -> list[str]:
    notes = [f"The p-values are those of the {parameter_words(rows['test'].iloc[0])}."] if "test" in rows else []
    contrasts, tests = rows["versus"] != "", rows["parameter"].isin(TESTS)
    for row in rows[~tests & (contrasts | ~contrasts.any())].drop_duplicates("parameter").to_dict("records"):
        name, null = with_article(parameter_words(row["parameter"])), null_words(row, as_percent)
        if row["alternative"] != "two-sided":
            notes.append(
                f"One-sided p-values and intervals{' for comparisons' * bool(row['versus'])}; the alternative is "
                f"{name} {row['alternative']} than {null}."
            )
        elif row["null"] != (row["scale"] == "log") or not row["versus"]:
            notes.append(f"Two-sided p-values, against {name} of {null}.")
    test = [parameter_words(name) for name in rows["parameter"][tests].unique()] if notes else []
    return notes + [f"The {name} is on the same sides, and against no effect." for name in test]


def kinds_of_interval(rows: pd.DataFrame) -> list[str]:
    kinds = set(rows.loc[rows["parameter"] == "location_shift", "interval"])
    texts = {
        "moses": "Moses's for a single dataset",
        "wald": "from its pooled standard error under multiple imputation",
    }
    notes = [f"The limits of the shift are {joined(text for kind, text in texts.items() if kind in kinds)}."] * bool(
        kinds
    )
    if (rows["interval"] == "wilson").any() or rows["interval"].isin(["newcombe", "miettinen-nurminen"]).any():
        notes.append(
            "A proportion's limits are Wilson's. Score limits allow for imputation as in Lott and Reiter (2020)."
        )
    return notes


def favouring(findings: Findings, analysis: Comparing, rows: pd.DataFrame) -> list[str]:
    """Nothing, unless it is known which way is better."""
    contrasts = findings.primary(analysis.name, rows[rows["versus"] != ""])
    if not len(contrasts) or not analysis.favours(findings.trial):
        return []
    row, arms = contrasts.iloc[0], contrasts["arm"].unique()
    above = analysis.favours(findings.trial) * analysis.sense(findings.trial, row["parameter"]) > 0
    words = parameter_words(row["parameter"]).partition(" in ")[0].removesuffix(" of geometric LS means")
    sign = (
        f"{with_article(words)} {'above' if above else 'below'} 1"
        if row["scale"] == "log"
        else f"a {'positive' if above else 'negative'} {words}"
    )
    arm = findings.names.arm(arms[0]) if len(arms) == 1 else "an arm over its comparator"
    return [f"{sentence(sign)} favour{'s' * (words != 'win odds')} {arm}."]


def method_words(findings: Findings, analysis: Comparing, scenarios: Sequence[Scenario] | None = None) -> str:
    """What follows "was analysed by", under these scenarios or else all of its own."""
    if scenarios is None:
        scenarios = [one for one in findings.scenarios if analysis.applies_to(one) and not analysis.direct]
    own_variance = [one.name in findings.single or findings.inference_of(one).bayesian for one in scenarios] or [True]
    return (analysis.describe if any(own_variance) else analysis.describe_resampled)(findings.trial)


def how_pooled(findings: Findings, scenario: Scenario) -> str:
    """What follows "The results are"."""
    if scenario.name in findings.undrawn:
        return "of the observed and assigned values, with none drawn at random"
    if scenario.name not in findings.single:
        return findings.inference_of(scenario).footnote(findings.imputations)
    if findings.trial.visits:
        return "of one dataset, with no allowance for the uncertainty of an imputed value"
    return "of the data as observed"


def how_analysed(findings: Findings, basis: Basis) -> str:
    """A sentence of a footnote."""
    analysis, scenario, direct = basis
    pooled = "of the observed values, with nothing imputed" if direct else how_pooled(findings, scenario)
    return f"{sentence(method_words(findings, analysis, [] if direct else [scenario]))}. The results are {pooled}."


def solved_and_fixed(rows: pd.DataFrame) -> tuple[str, str]:
    """For one grid's rows or tipping points: the column along which it is searched, and the other."""
    if "solved_for" in rows:
        turned = rows["solved_for"].iloc[0] == "delta_versus"
    else:
        turned = rows["delta_arm"].nunique() == 1 < rows["delta_versus"].nunique()
    return ("delta_versus", "delta_arm") if turned else ("delta_arm", "delta_versus")


def delta_unit(findings: Findings, model: Model) -> str:
    spec = findings.trial.spec
    if rate := findings.names.multiplied:
        return f"the logarithm of the factor by which the imputed {rate} is multiplied"
    if spec.scale != "continuous":
        return "in latent standard deviations" if model.law is GaussianLaw else "in log odds"
    return (
        "the logarithm of a ratio"
        if spec.logs_outcome
        else f"in the unit of the {within_sentence(findings.names.outcome)}"
    )


def varied_note(findings: Findings, rows: pd.DataFrame) -> str:
    """What the values of one grid mean."""
    if rows["varied"].iloc[0] == "tilt":
        return "A tilt is the log odds ratio of being missing, for an event against none."
    scenario = findings.scenario(rows["scenario"].iloc[0])
    if rows["varied"].iloc[0] == MULTIPLIER:
        return (
            f"A multiplier acts on the {findings.names.multiplied} in the follow-up that is "
            f"imputed{after_reasons(scenario)}."
        )
    return f"A delta is {delta_unit(findings, findings.model_of(scenario))}. It is {delta_rule(scenario)}."
