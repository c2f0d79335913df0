"""What every built-in analysis provides."""

import dataclasses
from abc import ABC, abstractmethod
from dataclasses import field
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from mi_toolkit.analysis.comparisons import Comparisons, Period
from mi_toolkit.analysis.estimates import Alternative, Block, DfMethod, Estimates, Parameter
from mi_toolkit.core.arrays import Floats, Ints, Mask
from mi_toolkit.core.errors import InputError, Note, Problems, quoted, suggestion, warning
from mi_toolkit.core.samples import TOO_SMALL, Samples
from mi_toolkit.core.specification import Label, Many, Name, Number, specification
from mi_toolkit.data.design import Terms
from mi_toolkit.data.names import within_sentence
from mi_toolkit.data.scales import ENDPOINT_WORDS, Endpoint, baseline, converted, measure
from mi_toolkit.data.trial import Trial
from mi_toolkit.imputation.cautions import departures
from mi_toolkit.imputation.composite import NON_RESPONSE, WORST_RANK
from mi_toolkit.imputation.estimand import Estimand
from mi_toolkit.imputation.imputed import Imputed
from mi_toolkit.imputation.scenario import Scenario
from mi_toolkit.imputation.strategies import MAR

_SIDES: tuple[Alternative, ...] = ("two-sided", "greater", "less")


@specification
class Analysis(ABC):
    """Keys of every `[[analysis]]`. `null` and `alternative` state the hypothesis about each contrast.

    `null` is a number, or a table by parameter where an analysis has several; the default is no effect. The report
    draws its conclusion from the `primary` parameter: by default the first that `null` names, or else the first.
    """

    kind: ClassVar[str]
    title: ClassVar[str] = ""
    contrast_names: ClassVar[tuple[str, ...]]
    test_names: ClassVar[tuple[str, ...]] = ()  # Tests of no effect that have no estimate of their own.
    takes_nonresponse: ClassVar[bool] = False
    takes_ranks: ClassVar[bool] = False
    pairwise: ClassVar[bool] = False  # It takes two arms at a time, and has no model of them all.
    weighs: ClassVar[bool] = False  # Its `blocks` count each subject as often as the row's resample has them.
    linear: ClassVar[bool] = False  # The estimates are linear in the outcomes, and their variances quadratic.

    name: Label = ""
    visits: Many[Label] | None = None
    null: Number | dict[Name, Number] | None = None
    alternative: Alternative = "two-sided"
    primary: Name = "auto"
    df_method: DfMethod = "barnard-rubin"
    subgroups: Many[Name] = ()
    endpoint: Endpoint | None = None
    versus: Annotated[Many[Label], Field(min_length=1)] | None = None
    combine: dict[Label, Many[Label]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", self.name or self.kind)
        names = self._named_contrasts()
        if self.combine and self.pairwise:
            raise InputError(
                f"{self.kind} compares two arms at a time, so it has no model of all arms for combine. Give the "
                "doses one value in the arm's column, or use a regression."
            )
        if isinstance(self.null, float) and len(names) > 1:
            raise InputError(f"null must say which of {quoted(names)} it is for, as in null = {{ {names[0]} = -0.1 }}.")
        given = self.null if isinstance(self.null, dict) else {} if self.null is None else {names[0]: self.null}
        for name, value in given.items():
            if name not in names:
                raise InputError(f'null names "{name}", which this analysis does not give. {suggestion(name, names)}')
            if _is_ratio(name) and value <= 0:
                raise InputError(f"null for {name} must be a ratio above zero, not its logarithm.")
        choices = (*self.test_names, *names)
        if self.primary == "auto":
            object.__setattr__(self, "primary", next(iter(given), choices[0]))
        if self.primary not in choices:
            raise InputError(f'primary is "{self.primary}", which this analysis lacks. Choose from {quoted(choices)}.')
        object.__setattr__(self, "null", {name: given.get(name, float(_is_ratio(name))) for name in names})

    def _named_contrasts(self) -> tuple[str, ...]:
        """Those that `null` and `primary` may name."""
        return self.contrast_names

    def nulls(self, trial: Trial) -> dict[str, float]:
        """For each contrast that it gives in this trial."""
        assert isinstance(self.null, dict)
        return self.null

    def tested(self, trial: Trial) -> list[str]:
        """The parameters that have a hypothesis."""
        return [*self.nulls(trial), *self.test_names]

    def primary_in(self, trial: Trial) -> str:
        return self.primary

    def is_linear(self, trial: Trial) -> bool:
        """In the values on the scale of the model."""
        return self.linear and not trial.spec.logs_outcome

    def favours(self, trial: Trial) -> int:
        """The sign of a contrast that is a benefit, or 0 if that is not known."""
        return {"lower": -1, "higher": 1, None: 0}[trial.spec.better]

    def sense(self, trial: Trial, parameter: str) -> int:
        """-1 for a contrast that falls as the outcome in its arm rises."""
        return 1

    @property
    def shown(self) -> str:
        """The contrast that is reported beside its test."""
        return self.contrast_names[0]

    def measured(self, trial: Trial, values: Floats, subjects: Ints | slice = slice(None)) -> Floats:
        """The endpoint, from outcomes that have these `subjects` on their last axis."""
        numbers, source = trial.numbers(values, self.kind), measure(trial.spec)
        if self.endpoint in (None, source):
            return numbers
        user = f'endpoint = "{self.endpoint}"'
        divides = self.endpoint in ("percent-change", "ratio")
        base = trial.divisor(user) if divides else baseline(trial.columns, user)
        return converted(numbers, base[subjects], source, str(self.endpoint))

    def variable(self, trial: Trial) -> str:
        """What is measured, in words."""
        outcome = within_sentence(trial.names.outcome) or str(trial.spec.outcome)
        if self.endpoint in (None, measure(trial.spec)):
            return outcome
        words, measured = ENDPOINT_WORDS[str(self.endpoint)], within_sentence(trial.names.measure)
        return (measured if self.endpoint == "value" else f"{words} in {measured}") if measured else words

    def endpoint_words(self, trial: Trial) -> str:
        """What is analysed."""
        return self.variable(trial)

    @property
    def terms(self) -> Terms:
        return Terms()

    def with_terms(self, terms: Terms) -> "Analysis":
        return self

    @property
    def spans_visits(self) -> bool:
        """Whether it has one endpoint for all its visits together."""
        return False

    @property
    def added(self) -> dict[str, dict[str, float]]:
        """The visits that its results have beyond the trial's, each with its weights on those."""
        return {}

    @property
    def visits_used(self) -> tuple[str, ...] | None:
        """Those whose values enter it, or None for all."""
        own = [visit for visit in self.visits or () if visit not in self.added]
        return self.visits and (*own, *(visit for weights in self.added.values() for visit in weights))

    def periods(self, trial: Trial) -> list[Period]:
        own = [
            Period(visit, [j]) for j, visit in enumerate(trial.visits) if self.visits is None or visit in self.visits
        ]
        return own + [
            Period(label, [*map(trial.visits.index, weights)], (*weights.values(),))
            for label, weights in self.added.items()
        ]

    def visit_indices(self, trial: Trial) -> list[int]:
        return sorted({visit for period in self.periods(trial) for visit in period.visits})

    def visit_label(self, trial: Trial, visit: int) -> str:
        return trial.visits[visit]

    def labels(self, trial: Trial) -> list[str]:
        """The visits of its results."""
        return [self.visit_label(trial, 0)] if self.spans_visits else [period.label for period in self.periods(trial)]

    def at(self, label: str) -> "Analysis":
        """For one of its results' visits, or any of the trial's."""
        return self if self.spans_visits else dataclasses.replace(self, visits=(label,))

    def counted(self, trial: Trial, estimand: Estimand, label: str) -> Mask:
        """The subjects behind the results at that visit."""
        return ~estimand.absent[:, self.at(label).visit_indices(trial)].all(axis=1)

    def comparisons(self, trial: Trial) -> Comparisons:
        return Comparisons.of(trial.arms, self.versus, self.combine)

    def contrasts(self, trial: Trial, visit: int | str, name: str, weights: str = "") -> list[Parameter]:
        """For each pair of arms, at a visit of the trial or of the results."""
        row = Parameter(name, visit if isinstance(visit, str) else self.visit_label(trial, visit), weights=weights)
        null, side = self.nulls(trial).get(name, 0.0), self._side * self.sense(trial, name)
        row = row._replace(scale="log" if _is_ratio(name) else "identity", null=null, alternative=_SIDES[side])
        return [row._replace(arm=arm, versus=other) for arm, other in self.comparisons(trial).named_pairs]

    def rows(self, trial: Trial, label: str) -> list[Parameter]:
        """Those of its results at one visit."""
        return [row for name in self.tested(trial) for row in self.contrasts(trial, label, name)]

    @property
    def _side(self) -> int:
        return {"less": -1, "greater": 1}.get(self.alternative, 0)

    def applies_to(self, scenario: Scenario) -> bool:
        return scenario.admits(self.name) and (self.takes_nonresponse or not scenario.assigns_nonresponse)

    def check_scenario(self, trial: Trial, scenario: Scenario) -> None:
        if not scenario.admits(self.name):
            raise InputError(f'Scenario {scenario.name} does not list "{self.name}" among its analyses. Add it there.')
        if not self.applies_to(scenario):
            raise InputError(f"Non-responder imputation gives no value for {self.kind}. Use a binary analysis.")
        self.check_values(scenario)

    def check_values(self, scenario: Scenario) -> None:
        """Of composite events."""
        meaningless = [NON_RESPONSE] * (not self.takes_nonresponse) + [WORST_RANK] * (not self.takes_ranks)
        for word, entry in scenario.on.items():
            if entry.value in meaningless:
                raise InputError(
                    f'in scenario {scenario.name}, {word} has the value "{entry.value}", which has no meaning for '
                    f"{self.kind}. Give another value, or limit the scenario with analyses = [...]."
                )

    def check_names(self, trial: Trial) -> None:
        """Of its arms and visits."""
        if len(trial.arms) == 1 and "odds_ratio" in self.contrast_names:
            raise InputError(f'{self.kind} compares arms, and this study has one group. Use "proportions".')
        if self.visits == ():
            raise InputError("visits is empty. List a visit, or remove the key to analyse them all.")
        for visit in self.visits or ():
            if visit not in (*trial.visits, *self.added):
                raise InputError(f'visits lists "{visit}", which the trial lacks. {suggestion(visit, trial.visits)}')
        for label, weights in self.added.items():
            if label in trial.visits:
                raise InputError(f'"{label}" is a visit of the trial already. Give the average another name.')
            for visit in (visit for visit in weights if visit not in trial.visits):
                raise InputError(f'"{label}" lists "{visit}", which the trial lacks. {suggestion(visit, trial.visits)}')
        self.comparisons(trial)

    def check(self, trial: Trial) -> None:
        """Refuse, before anything is imputed, what cannot be analysed."""
        self.check_names(trial)
        if self.endpoint:
            self.measured(trial, trial.outcome[:, 0])
        if self.favours(trial) * self._side < 0:
            raise InputError(
                f'alternative = "{self.alternative}" would test for harm, since better is "{trial.spec.better}". '
                "Correct one of them."
            )

    def check_known(self, known: Imputed, visits: list[int]) -> None:
        """Refuse now what fails at the `visits` where nothing is left to chance. `known` is one completed dataset."""
        for own in map(self.at, self.labels(known.trial)):
            if set(own.visit_indices(known.trial)) <= set(visits):
                own.present_blocks(known, [])

    def foresee(self, known: Imputed) -> list[Note]:
        """What a run is likely to warn of, from the values that are not imputed."""
        return self.cautions(known)

    def check_samples(self, trial: Trial, samples: Samples) -> None:
        if samples.conditional and not self.linear:
            raise InputError(
                f"conditional means suit only an analysis that is linear in the outcome, and {self.kind} is not. Use "
                '"ancova", or inference = "bootstrap".'
            )
        if samples.resampled and not samples.total(np.eye(len(trial.arms))[trial.arm], slice(None)).all():
            raise InputError(f"Some resamples lack an arm here, so {self.name} cannot be fitted. {TOO_SMALL}")
        if samples.conditional and not self.is_linear(trial):
            raise InputError(
                f'with log, conditional means are those of logarithms, and give no endpoint = "{self.endpoint}". Use '
                '"ratio", or inference = "rubin".'
            )

    def on_datasets(self) -> "Analysis":
        """Without any analysis of the observed outcomes alone."""
        return self

    def idle(self, trial: Trial) -> dict[str, str]:
        """Why some of its keys would do nothing here."""
        return {"df_method": "the complete-data degrees of freedom are infinite"}

    def cautions(self, imputed: Imputed) -> list[Note]:
        shifted = imputed.estimand.shifted_visits()
        missed = bool(shifted.any() and not shifted[self.visit_indices(imputed.trial)].any())
        text = f"Scenario {imputed.scenario.name}: its delta reaches no imputed value at the visits of {self.name}."
        return self._margin_cautions(imputed) + [warning(text)] * missed

    def _margin_cautions(self, imputed: Imputed) -> list[Note]:
        """A margin is easier to meet under an assumption that gives both arms the same outcomes after an event."""
        trial, scenario = imputed.trial, imputed.scenario
        gaps = [(_is_ratio(name) - null) * self.sense(trial, name) for name, null in self.nulls(trial).items()]
        if len(trial.arms) == 1 or not any(gap * (self._side or gap) > 0 for gap in gaps):
            return []
        remedy = (
            f"Use {MAR.name} with a delta of the margin in the active arm."
            if self.contrast_names == ("difference",) and not trial.levels
            else f"Set it beside {MAR.name}, with a tipping grid of deltas against the active arm."
        )
        return [
            warning(
                f"Analysis {self.name} tests against a margin, and in scenario {scenario.name} {strategy.words} "
                f"makes the arms alike after an event. That favours non-inferiority: the type I error exceeds alpha if "
                f"the true effect is at the margin. {remedy}"
            )
            for strategy in departures(trial, imputed.estimand)
            if strategy.equalizes
        ]

    @abstractmethod
    def blocks(self, imputed: Imputed, notes: list[Note]) -> list[Block]:
        """The fits to all the imputations. What the reader must be told is added to `notes`."""

    def sampled_blocks(self, imputed: Imputed, notes: list[Note]) -> list[Block]:
        """An analysis that cannot weigh the subjects is given each resample's own datasets."""
        if self.weighs or not imputed.samples.resampled:
            return self.blocks(imputed, notes)
        each = []
        for number, resample in enumerate(imputed.resamples(), 1):
            try:
                each.append(self.blocks(resample, notes if number == 1 else []))
            except InputError as error:
                raise InputError(f"Resample {number} cannot be fitted: {error}") from None
        return [Block.stacked(parts) for parts in zip(*each, strict=True)]

    def present_blocks(self, imputed: Imputed, notes: list[Note]) -> list[Block]:
        """Where values stay missing, each visit is analysed in the subjects who have one."""
        trial, absent, visits = imputed.trial, imputed.estimand.absent, self.visit_indices(imputed.trial)
        if not absent[:, visits].any():
            return self.sampled_blocks(imputed, notes)
        blocks, problems = [], Problems()
        for label in self.labels(trial):
            own, part = self.at(label), imputed.subset(self.counted(trial, imputed.estimand, label))
            with problems.catching(f"Among the subjects with a value at visit {quoted([label])}: "):
                if empty := [arm for index, arm in enumerate(trial.arms) if index not in part.trial.arm]:
                    raise InputError(f"arm {quoted(empty)} has none. List other visits in visits.")
                own.check(part.trial)
                own.check_samples(part.trial, part.samples)
                blocks += own.sampled_blocks(part, notes)
        problems.raise_any()
        return blocks

    def check_covariates(self, imputed: Imputed) -> bool:
        """As `check`, and whether it uses a covariate that was imputed."""
        with imputed.trial.columns.watching() as uncertain:
            self.check(imputed.trial)
        for name in sorted(uncertain - set(imputed.covariates)):
            raise InputError(
                f"{name} has missing values that scenario {imputed.scenario.name} does not impute. List it in by_visit "
                f'of a "monotone" or "fcs" model that the scenario draws from, or fill it in another way with '
                f"fill_missing."
            )
        return bool(uncertain)

    def run(self, imputed: Imputed) -> Estimates:
        uncertain = self.check_covariates(imputed)
        self.check_scenario(imputed.trial, imputed.scenario)
        notes = [*imputed.notes, *imputed.trial.notes, *self.cautions(imputed)]
        self.check_samples(imputed.trial, imputed.samples)
        if uncertain:  # Each imputation has a design of its own.
            each = [self.present_blocks(imputed.one(row), notes) for row in range(len(imputed))]
            blocks = [Block.stacked(parts) for parts in zip(*each, strict=True)]
        else:
            blocks = self.present_blocks(imputed, notes)
        return self.joined(imputed.trial, imputed.scenario.name, blocks, notes, imputed.samples)

    def joined(
        self,
        trial: Trial,
        scenario: str,
        blocks: list[Block],
        notes: list[Note],
        samples: Samples,
    ) -> Estimates:
        """With one group there is no contrast, and the hypothesis is about its mean or proportion."""
        if len(trial.arms) == 1:
            stated: dict[str, Any] = {"null": next(iter(self.nulls(trial).values())), "alternative": self.alternative}
            blocks = [b._replace(parameters=[row._replace(**stated) for row in b.parameters]) for b in blocks]
        return Estimates.join(scenario, self.name, blocks, self.df_method, notes, samples)

    @abstractmethod
    def describe(self, trial: Trial) -> str:
        """For the report's methods: what follows "was analysed by"."""

    @property
    def direct(self) -> bool:
        """Whether it also analyses the observed outcomes alone."""
        return False

    def contributing(self, trial: Trial) -> Mask:
        """The subjects of that analysis."""
        return trial.observed.any(axis=1)

    def observed_estimates(self, trial: Trial) -> Estimates | None:
        """The analysis of the observed outcomes alone, if it has one."""
        return None


def _is_ratio(name: str) -> bool:
    return name.endswith(("ratio", "odds"))
