"""The user's columns with a row for every subject and visit, as the imputed datasets hold them."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from mi_toolkit.core.arrays import Ints, Mask
from mi_toolkit.core.errors import InputError
from mi_toolkit.core.frames import TEXT
from mi_toolkit.data.columns import Columns
from mi_toolkit.data.table import Table

# ADaM's variables that describe one record. They can look constant when the rows after an event are absent.
_OF_ONE_RECORD = re.compile(
    r"(ONTR(T|\d+)|LVOT|ABL|ANL\d+)F[LN]|M?CRIT\d+[FM][LN]|(AVAL|P?CHG)(C|CAT?\d+N?)?", re.IGNORECASE
)
_OF_EVERY_RECORD = re.compile(r"STUDYID|PARAM(CD|N)?|PARCAT\d+N?", re.IGNORECASE)
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,8})(\.[0-9]{0,5}[1-9])?")


def laid_out(columns: Columns, arm: Ints) -> pd.DataFrame:
    """Every column at every subject and visit, given each subject's arm.

    At an absent row a column has the population's value, or one that is constant within each subject or visit.
    No subject gets another's own values. Covariates in use hold the values that the models saw.
    """
    count = len(columns.visits)
    subject, visit = np.divmod(np.arange(len(columns.subjects) * count), count)
    source = np.full(len(subject), -1)
    placed = np.flatnonzero(columns.row_visit >= 0)
    source[columns.row_subject[placed] * count + columns.row_visit[placed]] = placed
    found: dict[str, Any] = {}
    for name in columns.rows.frame.columns.drop_duplicates(keep=False):
        values, rows = _values(columns, columns.rows, name), source
        for donor in _sources(columns, name, values.factorize()[0], arm):
            rows = rows if donor is None else np.where(rows < 0, donor, rows)
        found[name] = values.take(rows, allow_fill=True)
    if columns.population is not None:
        for name in columns.population.frame.columns.drop_duplicates(keep=False):
            values, own = _values(columns, columns.population, name).take(subject), columns.rows.find(name)
            if own is None:
                found[name] = values
            elif own in found and found[own].dtype == values.dtype:
                absent = (source < 0) & ~values.isna()
                found[own][absent] = values[absent]
    if columns.spec.visit:
        found[columns.spec.visit] = np.array(columns.visits, dtype=object)[visit]
    for name in (*columns.used, *columns.spec.fills):
        covariate = columns.covariate(name, "fill_missing")
        values = np.broadcast_to(covariate.values, (len(columns.subjects), count)).ravel()
        spelled = np.array(covariate.levels, dtype=object)[values.astype(int)] if covariate.levels else values
        if covariate.name in columns.to_impute:
            spelled = np.where(
                columns.to_impute[covariate.name][subject], None if covariate.levels else np.nan, spelled
            )
        found[columns.rows.find(name) or covariate.name] = spelled
    return pd.DataFrame(found)


def _sources(columns: Columns, name: str, codes: Ints, arm: Ints) -> Iterator[Ints | None]:
    """The rows that absent ones may copy this column from, best first."""
    chosen = name.casefold() in map(str.casefold, columns.spec.where)
    if _OF_ONE_RECORD.fullmatch(name) and not chosen:
        return
    subject, visit = np.divmod(np.arange(len(columns.subjects) * len(columns.visits)), len(columns.visits))
    analysed = columns.row_visit >= 0
    yield (own := _donors(codes, analysed, columns.row_subject, subject))
    if chosen or _OF_EVERY_RECORD.fullmatch(name) or (own is None and len(set(codes[analysed])) > 1):
        yield _donors(codes, analysed, columns.row_visit, visit)
    if name.casefold() == f"{columns.spec.arm}N".casefold():
        yield _donors(codes, analysed, arm[columns.row_subject], arm[subject])


def numeric_codes(columns: Columns, frame: pd.DataFrame) -> dict[str, str]:
    """The types that turn the labels of `frame`, such as visits, back into the numbers that the files hold.

    Subjects stay text unless their file has types.
    """
    types, spec = {}, columns.spec
    for name in frame.select_dtypes(exclude="number"):
        for table, column in columns.holders(name)[:1] if name != spec.outcome else ():
            labels = frame[name].dropna().unique()
            numeric = table.holds_numbers(column) and (table.typed or name != spec.subject)
            if numeric and all(map(_PLAIN_NUMBER.fullmatch, labels)):
                types[name] = "float64" if any("." in label for label in labels) else "Int64"
    return types


def _values(columns: Columns, table: Table, name: str) -> Any:
    """A column as a pandas array: numbers if it holds nothing else, and otherwise the text as typed."""
    if name != columns.spec.subject and not columns.is_class(name):
        try:
            numbers = table.numbers(name)
            if not (np.abs(numbers) > 1e15).any():  # Longer numbers are identifiers.
                return pd.array(numbers, dtype="float64")
        except InputError:
            pass
    texts = table.as_typed(name)
    return pd.array(np.where(texts == "", None, texts), dtype=TEXT)


def _donors(codes: Ints, analysed: Mask, group: Ints, wanted: Ints) -> Ints | None:
    """If the rows of one group always agree, a row to copy from for each `wanted` group (-1 if it has none).

    An empty cell (code -1) counts as a value in an `analysed` row, as it does in a flag.
    """
    rows = np.flatnonzero((group >= 0) & (analysed | (codes >= 0)))
    donor = np.full(max(group.max(initial=0), wanted.max()) + 1, -1)
    donor[group[rows]] = rows
    # A column that each group has at most once, such as the date of one visit, is not a constant.
    repeated = len(rows) > (donor >= 0).sum()
    return donor[wanted] if repeated and (codes[donor[group[rows]]] == codes[rows]).all() else None
