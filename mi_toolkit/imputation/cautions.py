"""What the reader must be told about a scenario, all of which is known before anything is fitted."""

from collections.abc import Iterator

import numpy as np

from mi_toolkit.core.errors import Note, counted, quoted, warning
from mi_toolkit.data.trial import Trial
from mi_toolkit.imputation.estimand import Estimand
from mi_toolkit.imputation.scenario import HYPOTHETICAL, Scenario
from mi_toolkit.imputation.strategies import MAR
from mi_toolkit.imputation.strategies.origin import origin_doubts
from mi_toolkit.imputation.strategies.record import Strategy
from mi_toolkit.models.base import Model


def departures(trial: Trial, estimand: Estimand) -> list[Strategy]:
    """The strategies under which some value is imputed otherwise than under MAR."""
    # An outcome that is observed after the event moves the gaps before it.
    reached = estimand.imputed | (estimand.after & (estimand.imputed & ~estimand.composite).any(axis=1, keepdims=True))
    unmoved = estimand.each(lambda strategy: strategy.reference_based)[estimand.applied] & (trial.arm == 0)[:, None]
    return [estimand.strategies[index] for index in np.unique(estimand.applied[reached & ~unmoved]) if index]


def scenario_notes(trial: Trial, model: Model, scenario: Scenario, estimand: Estimand) -> list[Note]:
    faults = list(_unreached(trial, model, scenario, estimand))
    forgetful = [strategy for strategy in departures(trial, estimand) if strategy.rules[model.law].forgets]
    for strategy in forgetful if model.remembers and len(trial.visits) > 1 else ():
        faults.append(
            f"{strategy.words} forgets how a subject was doing, while the reference arm's imputations remember it. If "
            "dropout depends on earlier outcomes, the arms then differ even where the treatment does nothing, and the "
            "type I error exceeds alpha. The manual's page on validation has the measured rates."
        )
    unexplained = (trial.reason == "") & estimand.after.any(axis=1)
    if scenario.by_reason and unexplained.any():
        who = f"{counted(unexplained.sum(), 'subject')} ({trial.named(unexplained)})"
        faults.append(f"the event has no reason for {who}, so {scenario.strategy} applies.")
    if not np.isnan(estimand.origin).all():
        faults += origin_doubts(trial, estimand.origin, scenario.returns_to)
    uncarried = estimand.absent & estimand.each(lambda strategy: bool(strategy.derivation))[estimand.applied]
    if uncarried.any():
        faults.append(
            f"subjects {trial.named(uncarried.any(axis=1))} have nothing to carry forward at visit "
            f"{quoted(np.array(trial.visits)[uncarried.any(axis=0)])}, and are left out of the analyses there. To "
            f"carry the baseline, name it with baseline in [data]."
        )
    for word, entry in scenario.on.items() if scenario.main.fixed else ():
        if entry.handling == HYPOTHETICAL and not entry.strategy and estimand.drawn.any():
            faults.append(
                f"values after {word} are imputed under MAR, the default of a hypothetical event, and not by "
                f"{scenario.strategy}. Give on.{word} the strategy that you mean."
            )
    notes = [warning(f"Scenario {scenario.name}: {fault}") for fault in faults]
    if (scenario.assigns_nonresponse or estimand.nonresponse.any()) and trial.spec.scale == "binary":
        notes.append(Note(f'Scenario {scenario.name}: non-response is "{trial.levels[0]}", the first level.'))
    return notes


def _unreached(trial: Trial, model: Model, scenario: Scenario, estimand: Estimand) -> Iterator[str]:
    missing = estimand.imputed
    if not missing.any():
        return
    if scenario.main is not MAR and not scenario.main.everywhere and not estimand.after[missing.any(axis=1)].any():
        yield "no subject with missing values has an event, so they are all imputed under MAR."
    reached = trial.arm[(estimand.deltas * missing).any(axis=1)]
    if idle := [arm for arm, values in scenario.delta.items() if any(values) and trial.arms.index(arm) not in reached]:
        yield f"its delta reaches no imputed value in {quoted(idle)}."
    for arm in (arm for arm, tilt in scenario.tilt.items() if tilt):
        yield from model.tilt_notes(trial, trial.arms.index(arm))
