"""Our values against a case's expected ones."""

import os
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mi_toolkit.core.labels import label
from mi_toolkit.qualification import work
from mi_toolkit.qualification.cases import CASES, Case, Expectation, typed_table

PASS, FAIL, NOT_RUN = "PASS", "FAIL", "NOT RUN"
COLUMNS = ["quantity", "statistic", "expected", "result", "difference", "tolerance", "reason", "verdict"]


class Outcome(NamedTuple):
    case: Case
    verdict: str
    lines: pd.DataFrame
    remark: str = ""


def judge(case: Case, folder: Path | None) -> Outcome:
    """A case that cannot be finished fails, whatever the cause."""
    empty = pd.DataFrame(columns=COLUMNS)
    if absent := [name for name in work.needed_files(case) if not os.path.isfile(work.located(folder or CASES, name))]:
        assert case.dataset
        return Outcome(
            case,
            NOT_RUN,
            empty,
            f"Needs {' and '.join(absent)} in the folder given with --data. {case.dataset.source}",
        )
    try:
        tables = work.tables(case, folder or CASES)
        lines = pd.DataFrame([line for one in case.expect for line in _lines(one, tables[one.table])], columns=COLUMNS)
    except Exception as error:
        return Outcome(case, FAIL, empty, f"It stopped with {type(error).__name__}: {error}")
    return Outcome(case, PASS if len(lines) and (lines["verdict"] == PASS).all() else FAIL, lines)


def _lines(expectation: Expectation, table: pd.DataFrame) -> Iterator[list[Any]]:
    expected = typed_table(expectation.values)
    keys = [*expectation.where, *(name for name in expected if name not in expectation.tolerance)]
    labels = {key: table[key].map(label).to_numpy() for key in keys}
    for row in expected.assign(**expectation.where).to_dict("records"):
        found = table[np.all([np.full(len(table), True), *(labels[key] == label(row[key]) for key in keys)], axis=0)]
        quantity = (
            ", ".join(row[key] if key == "parameter" else f"{key} {row[key]}" for key in keys) or expectation.table
        )
        if len(found) != 1:
            raise LookupError(
                f"{expectation.table} has {len(found)} rows with {quantity}. A column with no tolerance is a key."
            )
        for name, allowed in expectation.tolerance.items():
            text, result = row[name], found[name].iloc[0]
            allowed += expectation.printed * 10.0 ** int(Decimal(text).as_tuple().exponent) / 2
            allowed += expectation.z * found[expectation.errors[name]].iloc[0] if name in expectation.errors else 0
            verdict = PASS if abs(result - float(text)) <= allowed else FAIL
            yield [quantity, name, float(text), result, result - float(text), allowed, expectation.reason, verdict]
