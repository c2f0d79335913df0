"""The trial's other columns, turned into covariates when a model or an analysis asks for them."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from mi_toolkit.core.arrays import Floats, Ints, Mask, ReadOnlyArrays, Texts
from mi_toolkit.core.errors import InputError, Note, Problems, counted, listing, quoted, suggestion, warning
from mi_toolkit.core.labels import lookalikes, natural
from mi_toolkit.data.left_out import LeftOut
from mi_toolkit.data.spec import Data
from mi_toolkit.data.table import MISSING_CODES, Table, numeral


@dataclass(frozen=True, eq=False)
class Covariate(ReadOnlyArrays):
    """`values` is subjects x visits, or subjects x 1 if constant in time. A class holds indices into `levels`."""

    name: str
    values: Floats
    levels: tuple[str, ...] = ()

    @property
    def varies(self) -> bool:
        return self.values.shape[1] > 1

    @property
    def scheduled(self) -> bool:
        """Whether it is settled at baseline, as the week and BASE x week are: each visit's is a line in the first's."""
        if not self.varies:
            return True
        centred = self.values - self.values.mean(axis=0)
        first, size = centred[:, 0], np.abs(self.values).max()
        if np.abs(first).max() > 1e-9 * size:
            centred = centred - np.outer(first, first @ centred / (first @ first))
        return bool(np.abs(centred).max() <= 1e-9 * size)

    def subset(self, members: Mask | slice) -> "Covariate":
        """Without the levels that none of these subjects has."""
        values = self.values[members]
        if not self.levels:
            return Covariate(self.name, values)
        present, index = np.unique(values.astype(int), return_inverse=True)
        return Covariate(self.name, index.reshape(values.shape).astype(float), tuple(self.levels[i] for i in present))


@dataclass(frozen=True, eq=False)
class Columns:
    """The rows behind a trial.

    `row_subject` and `row_visit` place each row of `rows`; a row at a visit that is not analysed has visit
    -1 and still gives baseline values. `population` has a row per subject, in the trial's order.
    The rows that `where` has `left_out` give the baseline values that no other row has.
    """

    spec: Data
    subjects: Texts
    visits: tuple[str, ...]
    rows: Table
    row_subject: Ints
    row_visit: Ints
    population: Table | None = None
    left_out: LeftOut | None = None
    notes: list[Note] = field(default_factory=list)
    used: dict[str, Covariate] = field(default_factory=dict)
    in_terms: set[str] = field(default_factory=set)
    logged: set[str] = field(default_factory=set)
    filled: set[str] = field(default_factory=set)
    to_impute: dict[str, Mask] = field(default_factory=dict)
    _watchers: list[set[str]] = field(default_factory=list)

    @contextmanager
    def watching(self) -> Iterator[set[str]]:
        """Gathers the covariates asked for meanwhile that are `to_impute`, whose missing values are placeholders."""
        self._watchers.append(seen := set[str]())
        try:
            yield seen
        finally:
            self._watchers.pop()

    @contextmanager
    def complete_for(self, user: str) -> Iterator[None]:
        with self.watching() as seen:
            yield
        for name in sorted(seen):
            raise InputError(
                f'{user} cannot use {name}, whose missing values fill_missing leaves to "impute" (subjects '
                f'{listing(self.subjects[self.to_impute[name]])}). Fill it in another way, such as "mode" or "mean".'
            )

    def holders(self, name: str) -> list[tuple[Table, str]]:
        tables = [table for table in (self.population, self.rows) if table is not None]
        return [(table, column) for table in tables if (column := table.find(name))]

    def resolve(self, name: str, key: str) -> str:
        """The column's name as the data spell it."""
        if holders := self.holders(name):
            return holders[0][1]
        tables = [table for table in (self.rows, self.population) if table is not None]
        hint = suggestion(name, [column for table in tables for column in table.frame.columns])
        files = " or ".join(table.name for table in tables)
        raise InputError(f'There is no column "{name}" (named by {key}) in {files}. {hint}')

    def check_named(self) -> None:
        """The columns that the specification says how to read must exist."""
        problems = Problems()
        for key in ("categorical", "numeric", "fill_missing"):
            for name in self.spec.fills if key == "fill_missing" else getattr(self.spec, key):
                with problems.catching():
                    self.resolve(name, key)
        problems.raise_any()

    def label(self, name: str) -> str:
        """The variable label, or "" if the files have none."""
        return next((table.labels[c] for table, c in self.holders(name) if c in table.labels), "")

    def covariate(self, name: str, key: str) -> Covariate:
        name = self.resolve(name, key)
        if name not in self.used:
            self.used[name] = self._covariate(name)
        for seen in self._watchers if name in self.to_impute else ():
            seen.add(name)
        return self.used[name]

    def baseline_numbers(self, name: str, key: str) -> Floats:
        covariate = self.covariate(name, key)
        if covariate.varies:
            raise InputError(
                f"{key} needs one number for each subject, and {name} changes over time. Name the baseline."
            )
        numerals = [numeral(level) or "" for level in covariate.levels]
        if texts := [level for level, number in zip(covariate.levels, numerals, strict=True) if not number]:
            raise InputError(f"{key} needs numbers, and {name} has {quoted(texts)}. Name a column of scores.")
        if not numerals:
            return covariate.values[:, 0]
        return np.array([float(number.replace(",", ".")) for number in numerals])[covariate.values[:, 0].astype(int)]

    def is_class(self, name: str) -> bool:
        if name.casefold() in map(str.casefold, self.spec.categorical):
            return True
        if name.casefold() in map(str.casefold, self.spec.numeric):
            return False
        table, column = self.holders(name)[0]
        return not table.holds_numbers(column)

    def _covariate(self, name: str) -> Covariate:
        holders, levels = self.holders(name), []
        if self.is_class(name):
            texts = [table.texts(column) for table, column in holders]
            levels = natural(set(np.concatenate(texts)) - {""})
            codes = [pd.Index(levels).get_indexer(values) for values in texts]
            parts = [np.where(code < 0, np.nan, code) for code in codes]
            self._note_class(name, levels)
        else:
            remedy = f'. If {name} is a class, add categorical = ["{name}"] to [data]'
            parts = [table.numbers(column, remedy) for table, column in holders]
        grids = [
            part[:, None] if table is self.population else self._spread(name, part)
            for (table, _), part in zip(holders, parts, strict=True)
        ]
        if (conflict := (np.abs(grids[0] - grids[-1]) > 1e-9 * np.abs(grids[0])).any(axis=1)).any():
            raise InputError(
                f"{name} differs between {holders[0][0].name} and {self.rows.name} for subjects "
                f"{listing(self.subjects[conflict])}. Correct it, or drop the column from one file."
            )
        values = self._recovered(name, np.where(np.isnan(grids[0]), grids[-1], grids[0]), levels)
        return Covariate(name, self._filled(name, values, levels), tuple(levels)).subset(slice(None))

    def _recovered(self, name: str, values: Floats, levels: list[str]) -> Floats:
        """With the baseline values that only rows left out by `where` have, which may add levels."""
        if self.left_out is None or values.shape[1] > 1 or not (lacking := np.isnan(values[:, 0])).any():
            return values
        texts = self.left_out.values(name, lacking, self.is_class(name))
        if (found := texts != "").any():
            if self.is_class(name):
                levels += natural(set(texts[found]) - set(levels))
            values[found, 0] = [levels.index(text) if levels else float(text) for text in texts[found]]
            who = f"{counted(found.sum(), 'subject')} ({listing(self.subjects[found])})"
            self.notes.append(Note(f"{name} is taken from rows that where leaves out for {who}."))
        return values

    def _note_class(self, name: str, levels: list[str]) -> None:
        for group in lookalikes(levels):
            self.notes.append(warning(f"{name} has the similar values {quoted(group)}, taken as different classes."))
        if codes := [level for level in levels if level in MISSING_CODES and level.startswith(".")]:
            text = f"{name} has {quoted(codes)}, taken as a class. If that means missing, list it in missing_codes."
            self.notes.append(warning(text))
        if levels and all(map(numeral, levels)) and name.casefold() not in map(str.casefold, self.spec.categorical):
            text = (
                f"{name} is stored as text or has leading zeros, so it is a class with {len(levels)} levels. "
                "List it under categorical to confirm this, or under numeric to use it as a number."
            )
            self.notes.append(Note(text, warning=len(levels) > 20 or any("." in level for level in levels)))

    def _spread(self, name: str, values: Floats) -> Floats:
        """Row values as subjects x 1 if no subject has two different ones, or else as subjects x visits."""
        known = ~np.isnan(values)
        constant = np.full(len(self.subjects), np.nan)
        constant[self.row_subject[known]] = values[known]
        if (constant[self.row_subject[known]] == values[known]).all():
            mixed = np.unique(self.row_subject[~known & (self.row_visit >= 0) & ~np.isnan(constant[self.row_subject])])
            if len(mixed) and not np.ptp(values[known]):
                raise InputError(
                    f"{name} is set on some rows and empty on others for subjects {listing(self.subjects[mixed])}. "
                    'If it is a flag, give every row a value, such as "Y" or "N".'
                )
            return constant[:, None]
        text = f"{name} changes over time, so each analysed visit uses its own value and not the baseline's."
        self.notes.append(Note(text, warning=len(self.visits) == 1))
        grid = np.full((len(self.subjects), len(self.visits)), np.nan)
        placed = self.row_visit >= 0
        grid[self.row_subject[placed], self.row_visit[placed]] = values[placed]
        return grid

    def _filled(self, name: str, values: Floats, levels: list[str]) -> Floats:
        """Apply `fill_missing`, which may add a level."""
        missing = np.isnan(values)
        if not missing.any():
            return values
        subjects = self.subjects[missing.any(axis=1)]
        who = f"{counted(len(subjects), 'subject')} ({listing(subjects)})"
        if values.shape[1] > 1:
            changing = self.subjects[np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)]
            raise InputError(
                f"{name} changes over time (for subjects {listing(changing, 3)}) and is missing at a visit for "
                f"{who}. If it is a baseline value, correct it; otherwise give it at every visit, with rows "
                "for the missed ones."
            )
        if missing.all():
            raise InputError(f"{name} is missing for every subject. Remove it from the plan.")
        method = {key.casefold(): how for key, how in self.spec.fills.items()}.get(name.casefold())
        if "impute" in (method, self.spec.fill_missing):
            self.filled.add(name)
            self.to_impute[name] = missing[:, 0]
            self.notes.append(Note(f"{name} is missing for {who}, and is imputed with the outcomes."))
            return np.where(missing, np.sort(values[~missing])[(~missing).sum() // 2], values)
        allowed = ("mode", "category") if levels else ("mean", "median", "mode")
        elsewhere = self.left_out.hint(name, missing[:, 0]) if self.left_out else ""
        if method not in allowed:
            codes = ' If "NA" is a real value, set missing_codes = ["."].' if levels else ""
            raise InputError(
                f"{name} is missing for {who}.{elsewhere} Correct the data, or add fill_missing = "
                f'{{ {name} = "{allowed[0]}" }} to [data]; the choices are {quoted(allowed)}.{codes}'
            )
        known = values[~missing]
        self.filled.add(name)
        if method == "category":
            levels.append("(missing)")
            fill = len(levels) - 1.0
        elif method == "mode":
            distinct, counts = np.unique(known, return_counts=True)
            fill = distinct[counts.argmax()]
        else:
            fill = float(known.mean() if method == "mean" else np.median(known))
        shown = f'"{levels[int(fill)]}"' if levels else f"{fill:.6g}"
        self.notes.append(
            Note(f"{name} is missing for {who} and is filled with {shown} ({method}).{elsewhere}", bool(elsewhere))
        )
        return np.where(missing, fill, values)
