"""All that can be refused about a scenario before a model is fitted."""

import numpy as np

from mi_toolkit.core import limits
from mi_toolkit.core.errors import InputError, Problems, quoted, suggestion
from mi_toolkit.data.trial import Trial
from mi_toolkit.imputation.composite import check_value
from mi_toolkit.imputation.estimand import Estimand, fit_request, settle
from mi_toolkit.imputation.handling import check_handling, missing_reasons
from mi_toolkit.imputation.imputers import IMPUTERS
from mi_toolkit.imputation.scenario import Scenario
from mi_toolkit.imputation.strategies import STRATEGIES
from mi_toolkit.imputation.strategies.origin import check_origin
from mi_toolkit.models.base import Model


def check_scenario(trial: Trial, model: Model, scenario: Scenario, imputations: int) -> Estimand:
    _check_names(trial, scenario)
    check_handling(trial, scenario)
    for word, entry in scenario.on.items():
        with (problems := Problems()).catching(f"on.{word}: "):
            if entry.value is not None:
                check_value(trial, entry.value)
        problems.raise_any()
    _check_model(model, scenario)
    estimand = settle(trial, scenario, model.law)
    fit_request(trial, model, scenario, estimand)
    if not np.isnan(estimand.origin).all():
        check_origin(trial, estimand.origin, scenario.returns_to)
    early = estimand.each(lambda strategy: strategy.needs_past)[estimand.own] & (estimand.start == 0)
    if (early := early & estimand.drawn.any(axis=1)).any():
        raise InputError(
            f"{estimand.strategies[estimand.own[early][0]].name} has no mean to carry forward for subjects "
            f"{trial.named(early)}, whose event is before the first visit. Give them another strategy with on or "
            f"by_reason, or a later event."
        )
    if estimand.nonresponse.any() and trial.spec.scale == "binary" and trial.spec.better == "lower":
        raise InputError(
            f'non-response is the first level, "{trial.levels[0]}", which better = "lower" makes the good outcome. '
            'List the unfavourable level first in levels, with better = "higher", or assign the level as a '
            "composite value."
        )
    IMPUTERS[model.law].check(estimand.view(trial), scenario)
    cells = int(estimand.imputed.sum())
    what = f"{imputations:,} imputations of {cells:,} missing values would need about"
    limits.MEMORY.check(8 * 3 * imputations * cells / limits.MEGABYTE, what, "Ask for fewer imputations.")
    return estimand


def _check_names(trial: Trial, scenario: Scenario) -> None:
    """Every arm and reason that the scenario names must be in the trial: a slip would change the result."""
    problems, visits = Problems(), len(trial.visits)
    for arm, values in scenario.delta.items():
        with problems.catching():
            trial.arm_index(arm, "delta")
        if len(values) not in (1, visits):
            problems.add(f"delta has {len(values)} values for {arm}. Give one, or {visits}: one for each visit.")
    for arm in scenario.tilt:
        with problems.catching():
            trial.arm_index(arm, "tilt")
    if len(trial.arms) == 1 and (compared := [one.name for one in scenario.named if one.reference_based]):
        problems.add(f"{quoted(sorted(compared))} needs a reference arm, and this study has one group.")
    if scenario.delta_lags is not None and len(scenario.delta_lags) != visits:
        problems.add(f"delta_lags has {len(scenario.delta_lags)} values. Give {visits}: one for each visit.")
    reasons = trial.events.reasons
    admitted = [*reasons, *trial.events.kinds, *missing_reasons(trial)]
    for key, named, known in (
        ("by_reason", scenario.by_reason, reasons),
        ("delta_reasons", scenario.delta_reasons, admitted),
    ):
        for word in (word for word in named or () if word not in known):
            if word in admitted:
                problems.add(
                    f'{key} names "{word}", which is no event\'s reason. Write on."{word}" = {{ strategy = "..." }}.'
                )
            elif reasons or trial.spec.reason or trial.events.origin == "dates":
                problems.add(f'{key} names "{word}", which no event has. {suggestion(word, known)}')
            else:
                problems.add(f"{key} needs the events' reasons. Name their column with reason in [data].")
    problems.raise_any()


def _check_model(model: Model, scenario: Scenario) -> None:
    allowed = [one for one in STRATEGIES.values() if model.law in one.rules and model.joint >= one.nonignorable]
    for strategy in (strategy for strategy in scenario.named if strategy not in allowed):
        if strategy.nonignorable:
            raise InputError(
                f'The strategy "{strategy.name}" has no meaning for {model.kind}, which has no model of missingness. '
                "Use a delta."
            )
        choices = quoted((one.name for one in allowed), 20)
        raise InputError(
            f'The strategy "{strategy.name}" has no meaning for the model {model.kind}. Choose from {choices}.'
        )
    if any(strategy.shifted for strategy in scenario.named):
        for key in ("common_precision", "common_mean"):
            if isinstance(value := model.prior_settings().get(key), float) and value:
                raise InputError(
                    f"one number for prior.{key} would hold for the shifts of retrieved dropouts too. Give it by "
                    f"term, as in {key} = {{ TERM = {value:g} }}, or remove it."
                )
