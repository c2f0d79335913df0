"""A `[[tipping]]` section: the deltas or tilts to try."""

import dataclasses
from dataclasses import field
from typing import Any

import numpy as np

from mi_toolkit.analysis.comparing import Comparing
from mi_toolkit.analysis.comparisons import Comparisons
from mi_toolkit.core import limits
from mi_toolkit.core.arrays import Floats
from mi_toolkit.core.errors import InputError, suggestion
from mi_toolkit.core.specification import Label, Many, Number, specification
from mi_toolkit.data.cohort import Cohort
from mi_toolkit.imputation.followup.estimand import LARGEST_DELTA
from mi_toolkit.imputation.scenario import Scenario
from mi_toolkit.imputation.strategies import MNAR

Values = dict[str, Number] | Many[Number]


@specification
class Tipping:
    """For each arm, a list of values or a table of `from`, `to` and `step`.

    Each arm that is named meets each of its comparators, over its own values and the comparator's. They replace
    the scenario's delta or tilt in those two arms. By default every analysis is tipped, at its last visit.
    With `responders`, every outcome of the missing responders is tried in their place.
    """

    scenario: Label = ""
    deltas: dict[Label, Values] = field(default_factory=dict)
    tilts: dict[Label, Values] = field(default_factory=dict)
    ratios: dict[Label, Values] = field(default_factory=dict)
    analysis: Label | None = None
    visit: Label | None = None
    responders: bool = False

    def __post_init__(self) -> None:
        if bool(self.deltas) + bool(self.tilts) + bool(self.ratios) + self.responders != 1:
            raise InputError(
                "give deltas or tilts, or else ratios or responders = true, as in deltas = { Active = { from = 0, to "
                "= 10, step "
                "= 1 } }."
            )
        if any((expand(values) <= 0).any() for values in self.ratios.values()):
            raise InputError("ratios must be above zero. A ratio of 1 changes nothing.")
        for values in (self.deltas or self.tilts).values():
            expand(values)

    @property
    def given(self) -> dict[str, Floats]:
        """By arm. A ratio is a delta on the log scale."""
        ratios = {arm: np.log(expand(values)) for arm, values in self.ratios.items()}
        return ratios or {arm: expand(values) for arm, values in (self.deltas or self.tilts).items()}

    @property
    def varied(self) -> str:
        """The scenario's key that the grid sets."""
        return "tilt" if self.tilts else "delta"

    def replaced(self, scenario: Scenario) -> dict[str, Any]:
        return scenario.tilt if self.tilts else scenario.delta

    def grids(
        self, trial: Cohort, scenario: Scenario, comparisons: Comparisons
    ) -> dict[tuple[str, str], tuple[Floats, Floats]]:
        """For each pair to compare, the values of its two arms. An arm that is not named keeps the scenario's."""
        given, own, pairs = self.given, self.replaced(scenario), comparisons.named_pairs
        for arm in (arm for arm in given if arm not in comparisons.names):
            trial.arm_index(arm, f"{self.varied}s")
        if self.ratios and trial.spec.has_visits:
            raise InputError("ratios multiply an event rate or a hazard. For a repeated outcome, give deltas.")
        if not trial.spec.has_visits and any(np.abs(values).max() > LARGEST_DELTA for values in given.values()):
            raise InputError(
                f"a delta is the logarithm of a ratio, and must lie between -{LARGEST_DELTA} and {LARGEST_DELTA}. For "
                "the ratios themselves, write ratios in place of deltas."
            )
        if len(trial.arms) == 1 or (self.tilts and not scenario.main.nonignorable):
            raise InputError(f'tipping needs a contrast between arms, and tilts need the strategy "{MNAR.name}".')

        def values(arm: str) -> Floats:
            if arm in given:
                return given[arm]
            kept = [own.get(member, 0.0) for member in comparisons.members(arm)]
            if not all(isinstance(one, float | tuple) and np.size(one) == 1 for one in kept) or np.ptp(np.hstack(kept)):
                raise InputError(
                    f'the scenario\'s {self.varied} for "{arm}" is not one number. List that arm in the grid too.'
                )
            return np.ravel(kept[0])

        comparators = {other for _, other in pairs}
        compared = [pair for pair in pairs if pair[0] in given or (pair[1] in given and set(given) <= comparators)]
        for arm in (arm for arm in given if not any(arm in pair for pair in compared)):
            raise InputError(f'"{arm}" is compared with no arm that the grid names. Remove it, or name its partner.')
        grids = {(arm, other): (values(arm), values(other)) for arm, other in compared}
        for first, second in grids.values():
            limits.GRID.check(first.size * second.size, "The grid has", "Use a larger step.")
        return grids

    def tipped(self, trial: Cohort, analysis: Comparing) -> Any:
        """At the grid's visit alone."""
        if self.visit not in (None, *(known := list(filter(None, analysis.possible_labels(trial))))):
            raise InputError(
                f'visit is "{self.visit}", which the trial lacks, and {analysis.name} does not add. '
                f"{suggestion(str(self.visit), known)}"
            )
        return analysis.at(self.visit or analysis.labels(trial)[-1])

    def at(self, scenario: Scenario, values: dict[str, float]) -> Scenario:
        changes: dict[str, Any] = {self.varied: self.replaced(scenario) | values}
        return dataclasses.replace(scenario, **changes)


def expand(values: Values) -> Floats:
    """Distinct and rising."""
    if not isinstance(values, dict):
        if not values:
            raise InputError("each arm needs at least one value.")
        return np.unique(values)
    if set(values) != {"from", "to", "step"} or not values["step"]:
        raise InputError("a range needs from, to and a step that is not zero.")
    span = values["to"] - values["from"]
    steps = abs(span / values["step"])
    limits.GRID.check(steps, "A range has", "Use a larger step.")
    points = values["from"] + np.sign(span) * abs(values["step"]) * np.arange(int(steps + 1e-9) + 1)
    # Without rounding, 0.1 + 0.2 would be reported as 0.30000000000000004.
    return np.unique(np.round(points, 11 - int(np.floor(np.log10(np.abs(points).max() or 1))))) + 0.0
