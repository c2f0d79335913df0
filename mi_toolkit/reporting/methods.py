"""The report's methods, in the words of a statistical analysis plan."""

import numpy as np

from mi_toolkit._version import __version__
from mi_toolkit.core.errors import counted, joined
from mi_toolkit.core.labels import in_prose
from mi_toolkit.data.scales import measure
from mi_toolkit.data.spec import Event
from mi_toolkit.reporting.findings import Findings
from mi_toolkit.reporting.scenarios import EVENTS_FROM, describe_scenario
from mi_toolkit.reporting.wording import delta_unit


def _describe_event(event: Event) -> str:
    where = joined(f"{name} was {' or '.join(values)}" for name, values in event.where.items()) if event.where else ""
    grace = f" {'plus' if event.grace > 0 else 'less'} {counted(abs(event.grace), 'day')}" * bool(event.grace)
    return f"The intercurrent event {event.name} was dated by {event.date}{grace}{f', where {where}' * bool(where)}."


def methods(findings: Findings) -> list[str]:
    trial = findings.trial
    arms = joined(f"{count} in {in_prose(arm)}" for arm, count in zip(trial.arms, np.bincount(trial.arm), strict=True))
    event = (
        "Intercurrent events and their first affected visits were as listed in the events file; missing values of "
        "subjects without an event were taken as missing at random"
        + ", except under nonignorable and non-responder imputation"
        * any(scenario.main.everywhere for scenario in findings.scenarios)
        + "."
        if trial.events.origin == "file"
        else " ".join([*map(_describe_event, findings.events), EVENTS_FROM["dates"]])
        if findings.events
        else "A subject's intercurrent event was taken to affect the analysed visits after the last observed "
        "one of them."
    )
    paragraphs = [
        f"The {trial.spec.scale} outcome {findings.outcome} was analysed at {counted(len(trial.visits), 'visit')} "
        f"({', '.join(trial.visits)}) in {len(trial.arm):,} subjects ({arms})"
        f"{f', with {trial.arms[0]} as the reference' if len(trial.arms) > 1 else ''}. "
        f"{(~trial.observed).sum():,} of its {trial.outcome.size:,} values were missing. {event}"
    ]
    grids = findings.tables.tipping_points
    tipped_scenarios = set() if grids is None else set(grids.loc[grids["varied"] == "delta", "scenario"])
    for model in findings.models:
        scenarios = [f"{s.name}: {describe_scenario(s)}." for s in findings.scenarios if s.model == model.name]
        if not any(fit.model.name == model.name for fit in findings.fits):
            paragraphs.append(" ".join(["These scenarios needed no imputation model.", *scenarios]))
            continue
        fitting = findings.inference.describe_fit(model)
        fitting += f" It was a model of the logarithm of {trial.spec.outcome}." * trial.spec.logs_outcome
        use = (
            " ".join(["Missing values were imputed from it under these scenarios.", *scenarios])
            if scenarios
            else "No scenario used it."
        )
        shifted = any(s.delta or s.name in tipped_scenarios for s in findings.scenarios if s.model == model.name)
        use += f" A delta was {delta_unit(findings, model)}." * shifted
        paragraphs.append(f"The imputation model {model.name} was {model.describe(trial.modelled())}. {fitting} {use}")
    if filled := list(trial.columns.to_impute):
        paragraphs[-1] += f" Missing values of {joined(filled)} were imputed with the outcomes."
    if bounds := trial.spec.bounds:
        ends = [f"{word} {end:g}" for word, end in (("least", bounds.lower), ("most", bounds.upper)) if end is not None]
        derived = trial.spec.baseline and measure(trial.spec) != "value"
        bounded = (
            f"{trial.spec.outcome} plus {bounds.baseline}"
            if bounds.baseline
            else f"{'the value behind ' * bool(derived)}{trial.spec.outcome}"
        )
        paragraphs[-1] += (
            f" Imputed values, with any delta, were drawn from the distribution truncated so that {bounded}"
            f" was at {' and at '.join(ends)}."
        )
        if not all(model.sampled for model in findings.models):
            paragraphs[-1] += (
                " In chained regressions a delta was added after that, and the sum was cut off at the bounds."
            )
    if trial.spec.round_to:
        paragraphs[-1] += f" Imputed values were rounded to multiples of {trial.spec.round_to:g}."
    paragraphs.append(" ".join(f"The analysis {a.name} was {a.describe(trial)}." for a in findings.analyses))
    adjusted = all(analysis.df_method == "barnard-rubin" for analysis in findings.analyses)
    inference = findings.inference.describe(findings.imputations, findings.seed, adjusted)
    if single := [name for name, completed in findings.completed.items() if completed.estimand.single]:
        inference = (
            f"{inference} " * (len(single) < len(findings.scenarios))
            + f"Under {joined(single)} one dataset was analysed, as if it were complete."
        )
    tipped = " Tipping points were found by root finding within the stated ranges." * (
        findings.tables.tipping is not None
    )
    return [
        *paragraphs,
        f"{inference}{tipped} No adjustment was made for multiplicity. The software was mi-toolkit {__version__}.",
    ]
