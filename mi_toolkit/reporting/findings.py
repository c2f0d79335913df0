"""All that a report is made from, and the `[report]` section that styles it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, get_args

import pandas as pd
from pydantic import Field

from mi_toolkit.analysis.base import Analysis
from mi_toolkit.core.arrays import Floats
from mi_toolkit.core.errors import InputError, Note, suggestion
from mi_toolkit.core.specification import Label, Many, Whole, specification
from mi_toolkit.data.spec import Event
from mi_toolkit.data.trial import Trial
from mi_toolkit.imputation.estimand import Estimand
from mi_toolkit.imputation.scenario import Scenario
from mi_toolkit.inference.base import Inference
from mi_toolkit.models.base import Model
from mi_toolkit.models.posterior import Posterior

Decimals = Annotated[Whole, Field(ge=0, le=12)]
TableKey = Literal[
    "results", "tipping_points", "tipping", "subgroups", "visits", "variance", "rates", "disposition", "patterns",
    "events", "after_events", "accounting", "estimands", "observed", "diagnostics", "model_comparison", "posterior",
    "donors", "fit_check", "inclusion", "visited_models",
]  # fmt: skip


@specification
class TableStyle:
    """What the plan says about one kind of table. Its `footnotes` follow ours."""

    title: Label | None = None
    number: Label | None = None
    footnotes: Many[str] = ()
    decimals: Decimals | None = None


@specification
class Report:
    """The `[report]` section. Tables are numbered in order, after `number_prefix`."""

    population: Label = "All analysed subjects"
    visit: Label | None = None
    decimals: Decimals | None = None
    p_decimals: Annotated[Decimals, Field(ge=2)] = 4
    number_prefix: str = ""
    tables: dict[str, TableStyle] = field(default_factory=dict)
    templates: Path | None = None

    def __post_init__(self) -> None:
        for key in set(self.tables) - set(get_args(TableKey)):
            raise InputError(f'there is no table "{key}". {suggestion(key, get_args(TableKey))}')

    def style(self, key: str) -> TableStyle:
        return self.tables.get(key, _PLAIN)


_PLAIN = TableStyle()


@dataclass(frozen=True, eq=False)
class ResultTables:
    """Each has the columns of the CSV file of its name, or is None if the run wrote no such file."""

    results: pd.DataFrame
    subgroups: pd.DataFrame | None = None
    tipping: pd.DataFrame | None = None
    tipping_points: pd.DataFrame | None = None
    rates: pd.DataFrame | None = None
    model_comparison: pd.DataFrame | None = None
    donors: pd.DataFrame | None = None
    chains: pd.DataFrame | None = None

    @classmethod
    def of(cls, frames: Mapping[str, pd.DataFrame]) -> "ResultTables":
        return cls(**{table.name: frames[table.name] for table in fields(cls) if table.name in frames})


class Completed(NamedTuple):
    """What a scenario made of the trial. `means` are those of its imputations, for each cell that it imputes."""

    estimand: Estimand
    means: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Findings:
    """`direct` has the outcomes behind each direct likelihood, by its analysis and the name of its rows."""

    title: str
    seed: int
    imputations: int
    alpha: float
    inference: Inference
    options: Report
    trial: Trial
    events: tuple[Event, ...]
    models: tuple[Model, ...]
    analyses: tuple[Analysis, ...]
    scenarios: tuple[Scenario, ...]
    fits: dict[Posterior, list[str]]
    tables: ResultTables
    completed: dict[str, Completed]
    direct: dict[tuple[str, str], Trial]
    notes: tuple[Note, ...]

    @property
    def sampled(self) -> dict[Posterior, list[str]]:
        """The fits that have parameters to report."""
        return {fit: names for fit, names in self.fits.items() if fit.model.sampled}

    @property
    def outcome(self) -> str:
        """Its label, if the files have one."""
        return self.trial.columns.label(str(self.trial.spec.outcome)) or str(self.trial.spec.outcome)

    def analysis(self, name: str) -> Analysis:
        return next(analysis for analysis in self.analyses if analysis.name == name)

    def primary(self, name: str, rows: pd.DataFrame) -> pd.DataFrame:
        """The rows of an analysis's primary parameter. A test lends its p-values to the analysis's first contrast."""
        if len(self.trial.arms) == 1:
            return rows
        analysis = self.analysis(name)
        own = rows[rows["parameter"] == analysis.primary_in(self.trial)]
        if analysis.primary not in analysis.test_names or "p_value" not in rows:
            return own
        shown = rows[rows["parameter"] == analysis.contrast_names[0]]
        return shown.assign(p_value=own["p_value"].to_numpy(), t=shown["estimate"], null=0.0, test=analysis.primary)

    def at_main_visit(self, rows: pd.DataFrame) -> pd.DataFrame:
        """One analysis's rows at the report's visit, or else at its last."""
        visits = list(rows["visit"])
        return rows[rows["visit"] == (self.options.visit if self.options.visit in visits else visits[-1])]

    def main_results(self) -> dict[str, pd.DataFrame]:
        """By analysis. A direct-likelihood row also heads each ANCOVA of the same visit and hypothesis."""
        results = self.tables.results
        main = {
            analysis.name: self.at_main_visit(results[results["analysis"] == analysis.name])
            for analysis in self.analyses
        }
        direct = results[results["method"] == "likelihood"]
        for analysis in self.analyses:
            if analysis.linear:
                alike = ["visit", "scale", "null", "alternative", "weights"]
                same = (direct[alike] == main[analysis.name][alike].iloc[-1]).all(axis=1)
                same &= direct["analysis"].isin(
                    [one.name for one in self.analyses if one.endpoint == analysis.endpoint]
                )
                rows = direct[direct["analysis"].isin(direct["analysis"][same & (direct["versus"] != "")])]
                rows = rows[rows["visit"] == main[analysis.name]["visit"].iloc[0]]
                named = rows.assign(scenario=rows["scenario"] + " (" + rows["analysis"] + ")")
                main[analysis.name] = pd.concat([named, main[analysis.name]])
        return main
