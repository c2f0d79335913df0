"""What the analyses of a binary endpoint share, and the unadjusted one."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from mi_toolkit.analysis.base import Analysis
from mi_toolkit.analysis.endpoint import Responder, responses
from mi_toolkit.analysis.estimates import Block, Parameter, with_differences
from mi_toolkit.core.arrays import Floats
from mi_toolkit.core.errors import InputError, Note, warning
from mi_toolkit.core.specification import specification
from mi_toolkit.data.trial import Trial
from mi_toolkit.imputation.composite import NON_RESPONSE
from mi_toolkit.imputation.imputed import Imputed
from mi_toolkit.imputation.scenario import Scenario

ANY_VISIT = "any"
SPARSE = 5


@specification
class BinaryAnalysis(Analysis):
    """With `any_visit`, the endpoint is a response at any of the analysed visits: the prevalence."""

    takes_nonresponse: ClassVar = True

    responder: Responder | None = None
    any_visit: bool = False

    @property
    def spans_visits(self) -> bool:
        return self.any_visit

    def responses(self, trial: Trial, outcome: Floats) -> Floats:
        return responses(trial, self.responder, outcome, self.measured(trial, outcome) if self.endpoint else None)

    def favours(self, trial: Trial) -> int:
        return super().favours(trial) * (self.responder.side if self.responder else 1)

    def check(self, trial: Trial) -> None:
        super().check(trial)
        self.responses(trial, trial.outcome[:, 0])
        assert isinstance(self.null, dict)
        if not (0 <= (null := self.null["risk_difference"]) < 1 or (len(trial.arms) > 1 and -1 < null < 0)):
            kind = "risk difference" if len(trial.arms) > 1 else "proportion"
            raise InputError(f"null is {null:g}, which no {kind} can be. Give it as a fraction: 10% is 0.1.")

    def foresee(self, known: Imputed) -> list[Note]:
        trial, notes = known.trial, super().foresee(known)
        drawn = known.estimand.drawn | known.estimand.absent
        for visit in () if self.any_visit else self.visit_indices(trial):
            response = self.responses(trial, known.outcomes(visit))
            notes += self._sparse_arms(trial, visit, np.where(drawn[:, visit], [[0.0], [1.0]], response))
        return notes

    def check_scenario(self, trial: Trial, scenario: Scenario) -> None:
        super().check_scenario(trial, scenario)
        first_level = np.zeros(len(trial.arm))
        assigns = scenario.assigns_nonresponse or any(entry.value == NON_RESPONSE for entry in scenario.on.values())
        if assigns and self.favours(trial) < 0:
            raise InputError(
                f'with better = "{trial.spec.better}", {self.response_words(trial)} is a bad outcome, so the '
                f"non-response of scenario {scenario.name} would count as a good one. Make the good outcome the "
                f"response."
            )
        filled = assigns and trial.spec.scale == "binary"
        if filled and self.responses(trial, first_level).any():
            raise InputError(
                f'In scenario {scenario.name}, non-response is the first level, "{trial.levels[0]}", which responder '
                "counts as a response. Put the response last in levels, and remove responder."
            )

    def check_known(self, known: Imputed, visits: list[int]) -> None:
        if not self.any_visit or set(self.visit_indices(known.trial)) <= set(visits):
            super().check_known(known, visits)

    def idle(self, trial: Trial) -> dict[str, str]:
        return super().idle(trial) | {"any_visit": "one visit is analysed" * (len(self.visit_indices(trial)) == 1)}

    def response_words(self, trial: Trial) -> str:
        outcome = self.variable(trial)
        rule = self.responder.describe(outcome) if self.responder else f"{outcome} = {trial.levels[1]}"
        visits = ", ".join(trial.visits[index] for index in self.visit_indices(trial))
        return rule + f" at any of the visits {visits}" * self.any_visit

    def visit_label(self, trial: Trial, visit: int) -> str:
        return ANY_VISIT if self.any_visit else trial.visits[visit]

    def blocks(self, imputed: Imputed, notes: list[Note]) -> list[Block]:
        trial, visits = imputed.trial, self.visit_indices(imputed.trial)
        blocks, earlier = [], 0.0
        for visit in visits:
            response = self.responses(trial, imputed.outcomes(visit))
            if self.any_visit:
                response = earlier = np.maximum(earlier, response)
            if not self.any_visit or visit == visits[-1]:
                notes += self._sparse_arms(trial, visit, response)
                blocks += self.fit(trial, visit, response, notes)
        return blocks

    @abstractmethod
    def fit(self, trial: Trial, visit: int, response: Floats, notes: list[Note]) -> list[Block]:
        """From imputations x subjects."""

    def _sparse_arms(self, trial: Trial, visit: int, response: Floats) -> Iterator[Note]:
        """Counted among the responses that are the same in every imputation, as the observed ones are."""
        settled = (response == response[0]).all(axis=0)
        for arm, name in enumerate(trial.arms):
            members, place = trial.arm == arm, f'Analysis {self.name}: at visit "{self.visit_label(trial, visit)}"'
            known = response[0, members & settled]
            fewer = int(min(known.sum(), len(known) - known.sum()))
            if not fewer:
                imputed = ", but for imputed values" * bool(np.ptp(response[:, members]))
                yield warning(
                    f'{place} {"everyone" if known.any() else "nobody"} in arm "{name}" responds{imputed}, so '
                    "large-sample standard errors, intervals and tests there are not reliable."
                )
            elif fewer < SPARSE:
                yield Note(
                    f'{place} arm "{name}" has fewer than {SPARSE} known responders or non-responders, so large-sample '
                    "intervals and tests there are rough."
                )

    def proportions(self, trial: Trial, visit: int, weights: str = "") -> list[Parameter]:
        return [Parameter("proportion", self.visit_label(trial, visit), arm, weights=weights) for arm in trial.arms]


@specification
class Proportions(BinaryAnalysis):
    """The proportion in each arm, and the unadjusted risk difference, with Wald variances."""

    kind: ClassVar = "proportions"
    contrast_names: ClassVar = ("risk_difference",)

    def describe(self, trial: Trial) -> str:
        return f"the unadjusted proportion with {self.response_words(trial)}, with Wald variances"

    def fit(self, trial: Trial, visit: int, response: Floats, notes: list[Note]) -> list[Block]:
        sizes = np.bincount(trial.arm)
        shares = response @ np.eye(len(sizes))[trial.arm] / sizes
        covariance = (shares * (1 - shares) / sizes)[:, :, None] * np.eye(len(sizes))
        parameters = self.proportions(trial, visit) + self.contrasts(trial, visit, "risk_difference")
        return [Block.of(parameters, shares, covariance, with_differences(len(sizes)))]
