"""The sentences about follow-up that ended early."""

import math

import numpy as np

from mi_toolkit.core.errors import joined
from mi_toolkit.data.followup import Counts, FollowUp
from mi_toolkit.data.names import Names
from mi_toolkit.imputation.followup.estimand import exceptions
from mi_toolkit.imputation.scenario import Scenario
from mi_toolkit.imputation.strategies import MAR
from mi_toolkit.imputation.strategies.record import Strategy
from mi_toolkit.reporting.model import rounded

AS_RECORDED = "The observed events and time count as the data record them, on treatment or off it"


def ending(trial: FollowUp) -> str:
    """What counts as unfinished."""
    if (planned := trial.spec.planned) is None:
        return "No planned end of follow-up is given."
    end = trial.names.column(planned) if isinstance(planned, str) else f"time {planned:g}"
    return f"A follow-up ends early if it ends before {end}{'' if isinstance(trial, Counts) else ' without the event'}."


def _treated(trial: FollowUp, strategy: Strategy) -> str:
    rate, reference = trial.names.multiplied, trial.names.arm(trial.arms[0])
    if strategy.fixed:
        return "left as observed, with nothing imputed"
    if strategy.shifted:
        return f"imputed at the off-treatment {rate} of the subject's own arm ({strategy.words})"
    return f"imputed at the {rate} of " + (
        f"the subject's own arm ({MAR.words})" if strategy is MAR else f"{reference} ({strategy.words})"
    )


def handled(trial: FollowUp, scenario: Scenario) -> list[tuple[str, str]]:
    """Each kind of early end, and what becomes of the rest of the follow-up."""
    own = [(word or "no stated reason", _treated(trial, strategy)) for word, strategy in exceptions(scenario).items()]
    return [*own, ("any other reason" if own else "any reason", _treated(trial, scenario.main))]


def how_completed(trial: FollowUp, scenario: Scenario) -> list[str]:
    if trial.spec.planned is None and not trial.unfinished.any():
        return ["The follow-up was analysed as observed."]
    sentences = [f"Follow-up that ended early for {reason} was {words}." for reason, words in handled(trial, scenario)]
    if any(strategy.shifted for strategy in scenario.named):
        sentences.append(
            "Each arm's off-treatment rate was estimated from all its subjects who were followed off treatment."
        )
    elif trial.spec.off_treatment and any(not strategy.keeps_later_outcomes for strategy in scenario.named):
        sentences.append(
            "For the subjects under a reference-based assumption, time off treatment was left out of the imputation "
            "model's fit, taken to have the reference's rate, and kept in the analysis."
        )
    return sentences


def multiplied(scenario: Scenario, names: Names) -> list[str]:
    factors = joined(f"{math.exp(delta):.4g} in {names.arm(arm)}" for arm, (delta,) in scenario.delta.items())
    return [f"the imputed {names.multiplied} was multiplied by {factors}{after_reasons(scenario)}"] * bool(
        scenario.delta
    )


def after_reasons(scenario: Scenario) -> str:
    return f", after {joined(scenario.delta_reasons)}" if scenario.delta_reasons else ""


def how_much_missing(trial: FollowUp) -> str:
    if trial.spec.planned is None and not trial.unfinished.any():
        return "The plan gives no planned end of follow-up, so none counts as missing."

    def part(who: np.ndarray) -> str:
        return f"{trial.unfinished[who].sum():,} of {who.sum():,} ({rounded(100 * trial.unfinished[who].mean(), 1)}%)"

    arms = joined(f"{part(trial.arm == index)} in {trial.names.arm(arm)}" for index, arm in enumerate(trial.arms))
    lost = (trial.planned - trial.time)[trial.unfinished].sum()
    return (
        f"Follow-up ended early for {part(trial.arm >= 0)} subjects: {arms}. "
        f"{rounded(100 * lost / (lost + trial.time.sum()), 1)}% of the potential follow-up time is missing."
    )
