"""Other repeated measures that help to impute the outcome."""

import numpy as np

from mi_toolkit.core.errors import InputError, listing, suggestion
from mi_toolkit.core.labels import natural
from mi_toolkit.data.columns import Columns, Covariate
from mi_toolkit.data.selection import matching
from mi_toolkit.data.subjects import identifiers, positions


def auxiliary(columns: Columns, name: str) -> Covariate:
    """Subjects x visits, NaN where missing: a column, or the outcome's column on the rows of another PARAMCD."""
    spec, rows, subject, visit = columns.spec, columns.rows, columns.row_subject, columns.row_visit
    if spec.wide:
        raise InputError("auxiliary needs long data, with a row for each subject and visit, and not wide.")
    if (column := rows.find(name)) is None:
        rows = columns.left_out.rows if columns.left_out else rows
        codes = natural(set(rows.texts(code)) - {""}) if (code := rows.find("PARAMCD")) else []
        if name not in codes:
            hint = suggestion(name, [*codes, *rows.frame.columns])
            raise InputError(f'auxiliary names "{name}", which is no column or PARAMCD of {rows.name}. {hint}')
        where = {key: wanted for key, wanted in spec.where.items() if not key.upper().startswith(("PARAM", "PARCAT"))}
        rows, column = rows.take(matching(rows, where | {"PARAMCD": (name,)})), str(spec.outcome)
        subject = positions(columns.subjects, identifiers(rows, spec))
        visit = positions(np.array(columns.visits, dtype=object), rows.texts(str(spec.visit)))
    placed = (subject >= 0) & (visit >= 0)
    rows, cell = rows.take(placed), (subject * len(columns.visits) + visit)[placed]
    if column == spec.outcome and len(rows) and rows.frame.index.isin(columns.rows.frame.index).all():
        raise InputError(f"auxiliary names {name}, which is the outcome itself. Remove it.")
    cells, counts = np.unique(cell, return_counts=True)
    if len(repeated := np.unique(cells[counts > 1] // len(columns.visits))):
        raise InputError(
            f"{name} has several rows at one visit for subjects {listing(columns.subjects[repeated])}. Choose among "
            "them with where in [data]."
        )
    values, levels = np.full((len(columns.subjects), len(columns.visits)), np.nan), []
    if (column != spec.outcome and columns.is_class(column)) or not rows.holds_numbers(column):
        levels = natural(set(texts := rows.texts(column)) - {""})
        values.flat[cell] = np.where(texts == "", np.nan, positions(np.array(levels, dtype=object), texts))
    else:
        values.flat[cell] = rows.numbers(column)
    if np.isnan(values).all():
        raise InputError(f"auxiliary names {name}, which has no value at an analysed visit. Check where, or remove it.")
    return Covariate(name, values, tuple(levels))
