"""A design file: the trials to simulate, and the plan to apply to each."""

import dataclasses
from collections.abc import Mapping
from dataclasses import field
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field
from scipy import special

from mi_toolkit.core import limits
from mi_toolkit.core.arrays import Floats
from mi_toolkit.core.errors import InputError, Problems, suggestion
from mi_toolkit.core.specification import Count, Label, Many, Name, Number, Positive, Whole, specification
from mi_toolkit.data.spec import Data
from mi_toolkit.imputation.strategies import STRATEGIES
from mi_toolkit.imputation.strategies.record import Strategy
from mi_toolkit.plan import parse_section

Share = Annotated[Number, Field(ge=0, le=1)]
Matrix = tuple[tuple[Number, ...], ...]
TrueStrategy = Literal["mar", "j2r", "cr", "cir", "lmcf", "rtb", "washout"]
_NAMES = {"subject": "USUBJID", "arm": "ARM", "visit": "VISIT", "outcome": "CHG", "reason": "REASON"}


@specification
class Dropout:
    """The probability of an event at each visit, for a subject who has had none and is at the arm's mean.

    Its log odds rise by `previous` (MAR) and `current` (MNAR) for each unit by which the outcome at the visit
    before, and at this one, exceeds that mean.
    """

    rate: Many[Share] = (0.0,)
    previous: Number = 0.0
    current: Number = 0.0


@specification
class SimulatedEvent:
    """A further kind of event. `rate` and `delta` are for all arms, or tables by arm. Nothing follows a `fatal` one."""

    name: Annotated[Label, Field(min_length=1)]
    rate: Many[Share] | dict[Label, Many[Share]]
    previous: Number = 0.0
    current: Number = 0.0
    after_event: TrueStrategy = "mar"
    delta: Many[Number] | dict[Label, Many[Number]] = (0.0,)
    retrieved: Share = 0.0
    fatal: bool = False
    reason: Label = ""

    def __post_init__(self) -> None:
        if self.fatal and self.retrieved:
            raise InputError("nothing is observed after a fatal event. Remove retrieved.")

    def in_arm(self, arm: "Arm") -> "Arm":
        """The arm as if this were its only kind of event."""
        rate, delta = (own.get(arm.name, (0.0,)) if isinstance(own, dict) else own for own in (self.rate, self.delta))
        dropout = Dropout(rate=rate, previous=self.previous, current=self.current)
        keys: dict[str, Any] = {"after_event": self.after_event, "retrieved": self.retrieved, "reason": self.reason}
        return dataclasses.replace(arm, dropout=dropout, delta=delta, **keys)


@specification
class Arm:
    """`means` hold without an event; `after_event` and `delta` say what truly happens from one on."""

    name: Label
    size: Annotated[Count, Field(ge=2)]
    means: Many[Number]
    covariance: Matrix | None = None
    dropout: Dropout = field(default_factory=Dropout)
    gaps: Share = 0.0
    after_event: TrueStrategy = "mar"
    delta: Many[Number] = (0.0,)
    retrieved: Share = 0.0
    reason: Label = "Dropout"

    @property
    def strategy(self) -> Strategy:
        return STRATEGIES[self.after_event]


@specification
class Baseline:
    """A normal covariate, or with `share` one that is 0 or 1. Its `effect` is for each unit above its mean."""

    name: Name
    mean: Number = 0.0
    sd: Positive = 1.0
    minimum: Number | None = None
    share: Annotated[Number, Field(gt=0, lt=1)] | None = None
    effect: Many[Number] = (0.0,)

    def __post_init__(self) -> None:
        if self.minimum is not None and (self.share or self.minimum > self.mean + 3 * self.sd):
            raise InputError("minimum needs a normal covariate, and must be below its mean plus three times its sd.")

    def values(self, noise: Floats) -> tuple[Floats, float]:
        """From standard normal `noise`, with their expectation. A `minimum` truncates, as an entry criterion does."""
        if self.share:
            return 1.0 * (special.ndtr(noise) < self.share), self.share
        if self.minimum is None:
            return self.mean + self.sd * noise, self.mean
        least = (self.minimum - self.mean) / self.sd
        kept = special.ndtr(-least)
        rise = np.exp(-(least**2) / 2) / np.sqrt(2 * np.pi) / kept
        return self.mean - self.sd * special.ndtri(kept * special.ndtr(-noise)), self.mean + self.sd * rise


@specification
class Design:
    """With `cutpoints`, the means, the covariance and the dropout's slopes are those of a latent normal value."""

    title: Label = ""
    seed: Annotated[Whole, Field(ge=0)]
    replicates: Count = 1000
    batch: Count = 50
    visits: Many[Label]
    reference: Label
    covariance: Matrix
    cutpoints: Many[Number] = ()
    returns_to: Annotated[Number | Name, Field(union_mode="left_to_right")] | None = None
    events_listed: bool | None = None
    arm: tuple[Arm, ...]
    covariate: tuple[Baseline, ...] = ()
    event: tuple[SimulatedEvent, ...] = ()

    def __post_init__(self) -> None:
        problems, names = Problems(), [arm.name for arm in self.arm]
        limits.VISITS.check(len(self.visits), "The design has", "List fewer.")
        limits.SUBJECTS.check(sum(arm.size for arm in self.arm), "The design has", "Ask for fewer.")
        limits.REPLICATES.check(self.replicates, "The design asks for", "Ask for fewer.")
        for key, values in (("visits", self.visits), ("[[arm]]", names)):
            if not values or len(set(values)) < len(values):
                raise InputError(f"{key} needs at least one entry, and a name of its own for each.")
        if self.reference not in names:
            problems.add(f'reference is "{self.reference}", which is no arm. {suggestion(self.reference, names)}')
        if isinstance(self.returns_to, str) and self.returns_to not in (known := [c.name for c in self.covariate]):
            problems.add(f'returns_to is "{self.returns_to}", no covariate. {suggestion(self.returns_to, known)}')
        if (np.diff(self.cutpoints) <= 0).any():
            problems.add("cutpoints must rise.")
        with problems.catching():
            self._check_covariance(self.covariance)
        sections = [(f'[[arm]] "{arm.name}": ', arm) for arm in self.arm]
        for event in self.event:
            sections += [(f'[[event]] "{event.name}": ', event.in_arm(arm)) for arm in self.arm]
            for name in (name for own in (event.rate, event.delta) if isinstance(own, dict) for name in own):
                if name not in names:
                    problems.add(f'[[event]] "{event.name}": "{name}" is no arm. {suggestion(name, names)}')
        if len({event.name for event in self.event} - {arm.reason for arm in self.arm}) < len(self.event):
            problems.add("each [[event]] needs a name of its own, which is no arm's reason.")
        for section, arm in sections:
            with problems.catching(section):
                for key, numbers in (("means", arm.means), ("dropout.rate", arm.dropout.rate), ("delta", arm.delta)):
                    self.by_visit(numbers, key)
                if arm.covariance is not None:
                    self._check_covariance(arm.covariance)
                if arm.strategy.needs_past and self.rates(arm)[0]:
                    raise InputError(
                        f"{arm.after_event} has no mean to carry from before the first visit. Set its dropout rate to "
                        f"0."
                    )
        for covariate in self.covariate:
            with problems.catching(f'[[covariate]] "{covariate.name}": '):
                self.by_visit(covariate.effect, "effect")
        problems.raise_any()

    def by_visit(self, values: tuple[float, ...], key: str = "") -> Floats:
        if len(values) not in (1, len(self.visits)):
            raise InputError(f"{key} has {len(values)} values. Give one, or {len(self.visits)}: one for each visit.")
        return np.broadcast_to(values, len(self.visits))

    def processes(self, arm: Arm) -> dict[str, Arm]:
        """Each kind of event in an arm, by name. The arm's own dropout is named by its reason."""
        return {arm.reason: arm} | {event.name: event.in_arm(arm) for event in self.event}

    @property
    def returns(self) -> bool:
        return any(own.strategy.returns for arm in self.arm for own in self.processes(arm).values())

    def baseline(self) -> float:
        """The mean that rtb returns to."""
        means = {covariate.name: covariate.values(np.zeros(1))[1] for covariate in self.covariate}
        return means[self.returns_to] if isinstance(self.returns_to, str) else self.returns_to or 0.0

    def rates(self, arm: Arm) -> Floats:
        """A single rate starts at the second visit."""
        return self.by_visit(arm.dropout.rate) * (
            (np.arange(len(self.visits)) > 0) | (len(arm.dropout.rate) == len(self.visits))
        )

    def _check_covariance(self, rows: Matrix) -> None:
        count = len(self.visits)
        if [len(row) for row in rows] != [count] * count:
            raise InputError(f"covariance must have {count} rows of {count} numbers: one for each visit.")
        matrix = np.array(rows)
        if not np.allclose(matrix, matrix.T, atol=0) or np.linalg.eigvalsh(matrix)[0] <= 1e-10 * matrix.max():
            raise InputError("covariance must be symmetric and positive definite. Check its entries.")

    def data(self, names: Mapping[str, Any]) -> Data:
        """How the simulated trials are laid out, under a plan's own column names and levels where it gives them."""
        count = len(self.cutpoints)
        levels = names.get("levels") or range(count + 1)
        if count and (not isinstance(levels, list | range) or len(levels) != count + 1):
            raise InputError(f"[data]: levels must list {count + 1} values, one more than the design's cutpoints.")
        scale = ("continuous", "binary", "ordinal")[min(count, 2)]
        if names.get("scale", scale) != scale:
            raise InputError(f'[data]: scale is "{names["scale"]}", but with {count} cutpoints the design is {scale}.')
        kept = {"outcome": "AVAL"} if self.returns_to else {}  # A change would return to 0.
        kept |= {key: names[key] for key in (*_NAMES, "baseline", "outcome_is", "log", "better") if key in names}
        keys: dict[str, Any] = {
            "reference": self.reference,
            "visits": self.visits,
            "scale": scale,
            "levels": tuple(levels) if count else None,
        }
        data = parse_section(Data, {**_NAMES, **kept, **keys})
        columns = [str(getattr(data, key)).casefold() for key in _NAMES] + [c.name.casefold() for c in self.covariate]
        if len(set(columns)) < len(columns):
            raise InputError("each [[covariate]] needs a name that no other column has.")
        for key, name in [("baseline", data.baseline), *(("log", name) for name in data.log)]:
            if name and name.casefold() not in columns:
                raise InputError(f"[data]: {key} names {name}, which the design lacks. Add it as a [[covariate]].")
        return data
