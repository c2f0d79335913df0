"""Results over a grid of deltas or tilts, on shared random numbers, and the point at which each conclusion tips."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mi_toolkit.analysis.base import Analysis
from mi_toolkit.analysis.comparing import Comparing
from mi_toolkit.analysis.estimates import KEYS, Estimates
from mi_toolkit.core import progress
from mi_toolkit.core.arrays import Floats, batches
from mi_toolkit.core.errors import InputError, Note, warning
from mi_toolkit.data.cohort import AnyTrial
from mi_toolkit.imputation.impute import assemble, impute, imputer_for
from mi_toolkit.imputation.imputed import Imputed
from mi_toolkit.imputation.scenario import Scenario
from mi_toolkit.imputation.settling import fit_request, settle
from mi_toolkit.imputation.steps import steps_for
from mi_toolkit.models.base import Model
from mi_toolkit.models.posterior import Posterior
from mi_toolkit.pooling.pooled import result_columns
from mi_toolkit.sensitivity.grid import Tipping
from mi_toolkit.sensitivity.responders import ResponderGrid, every_outcome
from mi_toolkit.sensitivity.roots import Surface, tipping_points
from mi_toolkit.sensitivity.shortcuts import by_responders, polynomial


@dataclass(frozen=True, eq=False, repr=False)
class TippingResult:
    _grid: pd.DataFrame
    _points: pd.DataFrame
    notes: tuple[Note, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        """The rows of tipping.csv: each contrast at each point of the grid."""
        return self._grid.copy()

    def points(self) -> pd.DataFrame:
        """The rows of tipping_points.csv."""
        return self._points.copy()

    def __repr__(self) -> str:
        shown = self._points.drop(columns=[*KEYS[:2], "solved_for"])
        table = shown.to_string(index=False, float_format="{:.4g}".format, max_rows=30)
        return "\n".join([table, *(f"Warning: {note.text}" for note in self.notes if note.warning)])


def tipping(
    posterior: Posterior,
    scenario: str | Scenario,
    analysis: Comparing,
    *,
    alpha: float = 0.05,
    **keys: Any,
) -> TippingResult | ResponderGrid:
    """Tip `analysis` under `scenario`. The `keys` are those of a `[[tipping]]`, such as deltas and visit."""
    scenario = scenario if isinstance(scenario, Scenario) else Scenario(scenario)
    if (spec := Tipping(**keys)).responders:
        return every_outcome(impute(posterior, scenario), spec.tipped(posterior.trial, analysis), alpha)
    return run_tipping(posterior, scenario, analysis, spec, alpha)


def run_tipping(
    posterior: Posterior,
    scenario: Scenario,
    analysis: Comparing,
    spec: Tipping,
    alpha: float,
) -> TippingResult:
    trial, grids, points = posterior.trial.whole, [], []
    refuse_single(trial, posterior.model, scenario)
    notes: list[Note] = []
    analysis.check(trial)
    analysis = spec.tipped(trial, analysis)
    if spec.tilts and scenario.main.nonignorable:
        scenario = dataclasses.replace(scenario, tilt=posterior.model.tilts(trial.arms) | scenario.tilt)
    for pair, (own, reference) in spec.grids(trial, scenario, analysis.comparisons(trial)).items():
        surface, halvings = _surface(
            posterior,
            scenario,
            analysis,
            spec,
            pair,
            np.unique([[a, b] for a in own[[0, -1]] for b in reference[[0, -1]]], axis=0),
            alpha,
            notes,
        )
        grid = np.stack(np.meshgrid(own, reference), axis=-1)
        columns = surface(grid.reshape(-1, 2))
        values = {"delta_arm": grid[..., 0].reshape(-1, 1), "delta_versus": grid[..., 1].reshape(-1, 1)}
        frame = pd.DataFrame(
            {
                name: np.broadcast_to(column, columns["se"].shape).T.ravel()
                for name, column in (columns | values).items()
            }
        )
        grids.append(frame.assign(varied=spec.varied))
        points.append(tipping_points(surface, halvings, grid, columns, alpha).assign(varied=spec.varied))
    notes = unreached(trial, posterior.model, scenario, spec, analysis) + notes
    frames = [pd.concat(parts, ignore_index=True) for parts in (grids, points)]
    frames = frames if trial.visits else list(map(with_ratios, frames))
    return TippingResult(frames[0], frames[1], tuple(dict.fromkeys(notes)))


def with_ratios(frame: pd.DataFrame) -> pd.DataFrame:
    """The factors on a rate or a hazard, beside their logarithms."""
    return frame.assign(**{f"ratio_{side}": np.exp(frame[f"delta_{side}"]).round(12) for side in ("arm", "versus")})


def refuse_single(trial: AnyTrial, model: Model, scenario: Scenario) -> None:
    may_be = any(strategy.carries for strategy in scenario.named) or not trial.visits
    if may_be and steps_for(trial).settle(trial, model, scenario, 1).single:
        remedy = "Name one that imputes" + ", and give planned in [data]" * (
            not trial.visits and not trial.spec.planned
        )
        raise InputError(f'scenario "{scenario.name}" draws no value, so it has nothing to tip. {remedy}.')


def unreached(trial: AnyTrial, model: Model, scenario: Scenario, spec: Tipping, analysis: Comparing) -> list[Note]:
    """An axis along which nothing changes would read as a result that no delta or tilt can tip."""
    faults = []
    for arm in (arm for arm, values in spec.given.items() if values.any()):
        members = analysis.comparisons(trial).members(arm)
        if spec.tilts:
            view = settle(trial, scenario, model).view(trial)
            faults += [text for member in members for text in model.tilt_notes(view, trial.arms.index(member))]
            continue
        unit = dataclasses.replace(scenario, delta=dict.fromkeys(members, (1.0,)))
        if isinstance(analysis, Analysis):
            shifted = settle(trial, unit, model).shifted_visits()
            reached, elsewhere = shifted[analysis.visit_indices(trial)].any(), shifted.any()
        else:
            reached = elsewhere = steps_for(trial).settle(trial, model, unit, 1).deltas.any()
        if not reached:
            there = f" where {analysis.name} is tipped" * bool(elsewhere)
            faults.append(f'a delta in "{arm}" reaches no imputed value{there}, so it changes nothing.')
    return [warning(f"Tipping {scenario.name}: {fault}") for fault in faults]


def _surface(
    posterior: Posterior,
    scenario: Scenario,
    analysis: Comparing,
    spec: Tipping,
    pair: tuple[str, str],
    corners: Floats,
    alpha: float,
    notes: list[Note],
) -> tuple[Surface, int]:
    """The contrasts of a `pair` of arms as a function of the two values, and how many bisections their cost allows."""
    trial, (arm, other), scale = posterior.trial.whole, pair, np.abs(corners).max() or 1
    members = [analysis.comparisons(trial).members(name) for name in pair]

    def at(point: Floats) -> Scenario:
        return spec.at(
            scenario, {name: float(value) for names, value in zip(members, point, strict=True) for name in names}
        )

    refits = bool(spec.tilts) and len({fit_request(trial, posterior.model, at(np.full(2, v))).key for v in (0, 1)}) > 1
    imputations, linear = (
        _with_tilts(posterior, at, refits, notes) if spec.tilts else _with_deltas(posterior, at, scale)
    )

    def estimates(point: Floats) -> Estimates:
        try:
            found = analysis.run(imputed := imputations(point))
        except InputError as error:
            raise InputError(f"Tipping at {point[0]:g} in {arm} and {point[1]:g} in {other}: {error}") from None
        for note in (note for note in found.notes if note.warning):
            if not note.text.startswith(f"Scenario {scenario.name}: its tilt"):  # `unreached` says that once.
                notes.append(note if note in imputed.notes else warning(f"In a grid of {scenario.name}: {note.text}"))
        return found.select(lambda row: (row.arm, row.versus) == pair)

    def one_by_one(points: Floats) -> list[Estimates]:
        return [estimates(point) for point in points]

    if linear and analysis.is_linear(trial):
        evaluate = polynomial(estimates, scale)
    else:
        evaluate = (None if spec.tilts else by_responders(analysis, imputations, estimates, corners)) or one_by_one
    size = 1 if evaluate is one_by_one else 100_000 if analysis.linear else max(1, 2_000_000 // trial.outcome.size)

    def surface(points: Floats) -> dict[str, Floats]:
        parts = []
        with progress.task(f"Tipping {scenario.name}", len(points)) as report:
            for batch in batches(len(points), posterior.draws, size):
                parts += [result_columns(item, alpha) for item in evaluate(points[batch])]
                report(len(points[batch]))
        return {name: np.concatenate([part[name] for part in parts]).reshape(len(points), -1) for name in parts[0]}

    return surface, 4 if refits else 12


def _with_deltas(
    posterior: Posterior, at: Callable[[Floats], Scenario], scale: float
) -> tuple[Callable[[Floats], Imputed], bool]:
    """The imputations at any point, and whether they are linear in it."""
    if not posterior.trial.visits:
        return lambda point: impute(posterior, at(point)), False
    imputer = imputer_for(posterior, at(np.zeros(2)))
    base = imputer.estimand.deltas
    units = [settle(posterior.trial, at(scale * unit), posterior.model).deltas - base for unit in np.eye(2)]
    values = imputer.family(base, np.array(units))
    plain = assemble(imputer, values(np.zeros(2)), [])
    return lambda point: plain.with_values(values(point / scale), imputer.covariates), imputer.linear


def _with_tilts(
    posterior: Posterior,
    at: Callable[[Floats], Scenario],
    refits: bool,
    notes: list[Note],
) -> tuple[Callable[[Floats], Imputed], bool]:
    if refits:
        notes.append(Note(f"Model {posterior.model.name} is fitted again, with the same seed, at each tilt of a grid."))

    def imputations(point: Floats) -> Imputed:
        return impute(dataclasses.replace(posterior, _refits=[]) if refits else posterior, at(point))

    return imputations, False
