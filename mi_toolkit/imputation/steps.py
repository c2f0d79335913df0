"""What precedes the draws, for either kind of trial. Each step takes the trial, the model and the scenario."""

from collections.abc import Callable
from typing import Any, NamedTuple

from mi_toolkit.data.cohort import Cohort
from mi_toolkit.imputation import checks, impute, settling
from mi_toolkit.imputation.followup import estimand, imputed
from mi_toolkit.imputation.imputed import AnyImputed
from mi_toolkit.models.base import Request


class Steps(NamedTuple):
    settle: Callable[..., Any]  # With the number of imputations: the estimand, or else every fault of the scenario.
    request: Callable[..., Request]  # With the estimand, if it is known: the fit to impute from.
    without_draws: Callable[..., AnyImputed]  # With the estimand: one dataset.


def steps_for(trial: Cohort) -> Steps:
    if trial.spec.has_visits:
        return Steps(checks.check_scenario, settling.fit_request, impute.without_draws)
    return Steps(estimand.settle, estimand.request, imputed.without_draws)
