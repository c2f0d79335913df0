"""Finding the header of a table that people have typed or exported."""

from collections.abc import Sequence

import pandas as pd

from mi_toolkit.core.errors import InputError, Note, counted
from mi_toolkit.core.frames import TEXT
from mi_toolkit.core.labels import clean
from mi_toolkit.data.table import numeral

SEARCHED_ROWS = 100


def find_header(
    rows: Sequence[Sequence[str]],
    expected: Sequence[str],
    given: int | None,
    name: str,
) -> tuple[tuple[int, int], int]:
    """How much the best row looks like a header, and its index. The row `given` (from 1) is the only one tried."""
    wanted = {column.casefold() for column in expected}

    def likeness(index: int) -> tuple[int, int]:
        cells = {clean(cell).casefold() for cell in rows[index]} - {""}
        names = {cell for cell in cells if not numeral(cell)}
        return len(cells & wanted), len(cells) if 2 * len(names) >= len(cells) else len(names)

    if len(rows) < (given or 1):
        raise InputError(f"{name} has no row {given or 1} to take column names from. Check header_row.")
    best = given - 1 if given else max(range(len(rows)), key=likeness)
    return likeness(best), best


def text_frame(rows: Sequence[list[str]]) -> pd.DataFrame:
    """Rows of any lengths, padded with empty cells."""
    width = max(map(len, rows))
    return pd.DataFrame([row + [""] * (width - len(row)) for row in rows], dtype=TEXT)


def tidy(frame: pd.DataFrame, header: Sequence[str], name: str) -> pd.DataFrame:
    """Name the columns of a frame of text, and drop the empty rows and the empty columns without a name."""
    names = [clean(cell) for cell in header] + [""] * (frame.shape[1] - len(header))
    empty = frame
    for position in range(frame.shape[1]):
        if len(empty):
            empty = empty[empty.iloc[:, position].str.strip() == ""]
    frame = frame.drop(empty.index) if len(empty) else frame
    kept = [i for i, text in enumerate(names) if text or (frame.iloc[:, i].str.strip() != "").any()]
    named = max((i for i, text in enumerate(names) if text), default=-1)
    if kept and kept[-1] > named:
        row = frame.index[frame.iloc[:, kept[-1]].str.strip() != ""][0]
        raise InputError(
            f"{name}, row {row}: there is a value to the right of the last named column, so the row may be "
            "shifted. Name that column, or put quotes around text that holds the separator."
        )
    return frame.iloc[:, kept].set_axis([names[i] or f"COLUMN{i + 1}" for i in kept], axis=1)


def skipped_note(name: str, index: int) -> list[Note]:
    text = f"{name}: the column names are taken from row {index + 1}, below {counted(index, 'other row')}."
    return [Note(text + " Set header_row to choose another.")] if index else []
