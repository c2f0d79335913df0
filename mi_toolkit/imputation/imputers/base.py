"""What each kind of law provides: imputations under a scenario, for any delta, on the same random numbers."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from mi_toolkit.core.arrays import Floats
from mi_toolkit.core.errors import Note
from mi_toolkit.core.streams import stream
from mi_toolkit.data.trial import Trial
from mi_toolkit.imputation.estimand import Estimand
from mi_toolkit.imputation.scenario import Scenario
from mi_toolkit.imputation.strategies import MAR
from mi_toolkit.imputation.strategies.record import Strategy
from mi_toolkit.models.posterior import Posterior


class Imputer(ABC):
    def __init__(self, posterior: Posterior, scenario: Scenario, estimand: Estimand) -> None:
        self.posterior, self.scenario, self.estimand = posterior, scenario, estimand
        self.trial, self.missing = posterior.trial, estimand.imputed

    @classmethod
    def check(cls, trial: Trial, scenario: Scenario) -> None:
        """Refuse, before any fit, what this kind of law cannot do."""

    def strategy(self, subject: int) -> Strategy:
        """From the subject's `start` on. The reference arm has no other arm to turn to."""
        strategy = self.estimand.strategies[self.estimand.own[subject]]
        return MAR if strategy.reference_based and self.trial.arm[subject] == 0 else strategy

    def stream(self, *purpose: str | int) -> np.random.Generator:
        """The same numbers for every scenario of a model."""
        return stream(self.posterior.seed, self.posterior.model.name, "imputation", *purpose)

    @property
    def linear(self) -> bool:
        """Whether the values, on the scale of the model, are linear in the deltas."""
        return False

    def family(self, base: Floats, units: Floats) -> Callable[[Floats], Floats]:
        """The values for the deltas `base` plus any weighted sum of `units`."""
        return lambda weights: self.values(base + np.tensordot(weights, units, 1), [])

    def rates(self) -> Floats | None:
        """Draws x arms x visits: the scenario's probability of the event, if the law gives it exactly."""
        return None

    @abstractmethod
    def values(self, deltas: Floats, notes: list[Note]) -> Floats:
        """Imputations x missing cells, given the delta of each subject and visit."""
