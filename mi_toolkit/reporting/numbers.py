"""How estimates are written: percentages for proportions, and one more decimal for a standard error."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mi_toolkit.analysis.estimates import TESTS
from mi_toolkit.core.arrays import Floats
from mi_toolkit.reporting.findings import Findings
from mi_toolkit.reporting.model import Compound, Figure, decimals_for, number, p_value, percent, rounded
from mi_toolkit.reporting.wording import PERCENTAGES, Row, parameter_words, sentence


def factor(parameter: str) -> int:
    return 100 if parameter in PERCENTAGES else 1


def unit(parameter: str) -> str:
    """As it follows the parameter's name."""
    return ", %" * (parameter in PERCENTAGES)


def measure_words(parameter: str) -> str:
    return sentence({"proportion": "responders"}.get(parameter) or parameter_words(parameter)) + unit(parameter)


def given_decimals(findings: Findings, key: str) -> int | None:
    """The tables of single scenarios follow the table of them all."""
    keys = (key, "results") if key == "main" else (key,)
    given = (*(findings.options.style(name).decimals for name in keys), findings.options.decimals)
    return next((decimals for decimals in given if decimals is not None), None)


def descriptive_decimals(values: Floats) -> int:
    """For a mean or a median of these."""
    return max(0, decimals_for(np.nanstd(values)) - 1) or int(np.nanstd(values) < 100)


def share(count: float, size: float) -> Compound:
    return Compound(f"{count:.0f} ({rounded(100 * count / size, 1)})")


@dataclass(frozen=True, eq=False)
class Numbers:
    """For the tables with one `key`, whose results are among `rows`."""

    findings: Findings
    key: str
    rows: pd.DataFrame

    @cached_property
    def _of_means(self) -> int:
        rows = self.rows[(self.rows["scale"] != "log") & ~self.rows["parameter"].isin([*TESTS, *PERCENTAGES])]
        return _enough(rows["se"][rows["se"] > 0].median())

    def decimals(self, row: Row) -> int:
        if (given := given_decimals(self.findings, self.key)) is not None:
            return given
        if row["scale"] == "log":
            own = self.rows[self.rows["parameter"] == row["parameter"]]
            return max(2 * bool(row["versus"]), _enough((own["se"] * own["estimate"]).median()))
        return 1 if row["parameter"] in PERCENTAGES else self._of_means

    def figure(self, row: Row, column: str = "estimate") -> Figure:
        return number(factor(row["parameter"]) * row[column], self.decimals(row) + (column == "se"))

    def with_se(self, row: Row) -> Compound | Figure:
        """A ratio's is that of its logarithm, and is left out."""
        return (
            self.figure(row)
            if row["scale"] == "log"
            else Compound(f"{self.figure(row).text} ({self.figure(row, 'se').text})")
        )

    def interval(self, row: Row) -> Compound:
        return Compound(f"({self.figure(row, 'lower').text}, {self.figure(row, 'upper').text})")

    def with_interval(self, row: Row) -> Compound:
        return Compound(f"{self.figure(row).text} {self.interval(row).text}")

    def p(self, value: float) -> Figure:
        return p_value(value, self.findings.options.p_decimals)

    def p_phrase(self, value: float) -> str:
        shown = self.p(value).text
        return f"p < {shown[1:]}" if shown.startswith("<") else f"p = {shown}"

    def level(self, row: Row) -> str:
        return "one-sided " * (row["alternative"] != "two-sided") + f"{percent(1 - self.findings.alpha)} CI"


def _enough(spread: float) -> int:
    decimals = decimals_for(spread)
    return decimals - (decimals > 2)
