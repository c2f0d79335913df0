"""Validation cases: a requirement, the work that tests it, and the values that others got."""

import io
from dataclasses import field
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from mi_toolkit.core.errors import InputError, Problems, suggestion
from mi_toolkit.core.specification import Label, Name, NonNegative, specification
from mi_toolkit.core.templates import installed
from mi_toolkit.plan import parse_section, read_toml

CASES = installed("validation") / "cases"
Evidence = Literal["SAS", "R", "paper", "simulation"]


def typed_table(text: str) -> pd.DataFrame:
    """A table written into a case as CSV, with its cells as text."""
    try:
        return pd.read_csv(io.StringIO(text.strip()), dtype=str, keep_default_na=False, index_col=False)
    except ValueError as error:
        raise InputError(f"a table is not valid CSV: {error}") from None


@specification
class Expectation:
    """Each row of `values` names one row of our `table` by its columns that have no `tolerance`, and by `where`.

    A column's tolerance grows by half the last digit if the values are as `printed`, and by `z` times our column
    that `errors` names for it.
    """

    table: Name = "results"
    where: dict[Name, Label] = field(default_factory=dict)
    values: str
    tolerance: dict[Name, NonNegative]
    printed: bool = False
    errors: dict[Name, Name] = field(default_factory=dict)
    z: NonNegative = 4.0
    reason: Name

    def __post_init__(self) -> None:
        table = typed_table(self.values)
        if table.empty or not self.tolerance or not set(self.errors) <= set(self.tolerance) <= set(table):
            raise InputError("values needs rows, and a column for each key of tolerance and errors.")
        for name in self.tolerance:
            if pd.to_numeric(table[name], errors="coerce").isna().any():
                raise InputError(f"every value of {name} must be a number. Correct or remove that row.")


@specification
class Dataset:
    """`keys` are those of `[data]`. `at_most` derives 0/1 columns: name = [column, threshold].
    `rounded` derives columns in another unit: name = [column, divisor, decimals].

    `rows` stands for a file: CSV text with a row for each subject, or for `count` of them. We add the column subject,
    as we do to a file that is `numbered`.
    """

    source: Name
    keys: dict[str, Any]
    rows: str | None = None
    numbered: bool = False
    rounded: dict[Name, tuple[Name, float, int]] = field(default_factory=dict)
    at_most: dict[Name, tuple[Name, float]] = field(default_factory=dict)


@specification
class Case:
    """The work is a `plan` on a `dataset`, a `design` or a `paper`'s simulated trial; estimates to `pool`; or
    steps of `proc_mi`, the first on the file of a `dataset` (without one, on the data of `sas-compare demo`) and each
    other on the result of the one before.
    """

    name: Name
    requirement: Name
    evidence: Evidence
    origin: Name
    dataset: Dataset | None = None
    design: dict[str, Any] | None = None
    paper: Literal["wu", "wang", "li"] | None = None
    plan: dict[str, Any] = field(default_factory=dict)
    pool: str | None = None
    proc_mi: tuple[dict[str, Any], ...] = ()
    expect: tuple[Expectation, ...]

    def __post_init__(self) -> None:
        if sum(source is not None for source in (self.dataset, self.design, self.paper, self.pool)) != 1:
            raise InputError("give one of dataset, design, paper and pool.")
        if self.proc_mi and (self.plan or not self.dataset or self.dataset.rows):
            raise InputError("proc_mi needs a dataset with a file, and no plan.")
        if not self.expect:
            raise InputError("expect is empty, so the case could not fail.")


def read_cases(folder: Path) -> dict[Path, list[Case]]:
    """By file. A case may name one of our datasets, or one of any file's `[datasets]` or `[designs]`."""
    files, problems = {path: read_toml(path)[0] for path in sorted(folder.glob("*.toml"))}, Problems()
    sources = [read_toml(CASES / "datasets.toml")[0], *files.values()]
    named = {
        key: {name: table for keys in sources for name, table in keys.get(f"{key}s", {}).items()}
        for key in ("dataset", "design")
    }
    cases: dict[Path, list[Case]] = {path: [] for path in files}
    for path, keys in files.items():
        for key in set(keys) - {"case", "datasets", "designs"}:
            problems.add(f'{path.name}: unknown key "{key}". Choose from case, datasets and designs.')
        for number, entry in enumerate(keys.get("case", []), 1):
            with problems.catching(f"{path.name}, [[case]] {number}: "):
                for key, known in named.items():
                    if isinstance(entry, dict) and isinstance(name := entry.get(key), str):
                        if name not in known:
                            raise InputError(f'there is no {key} "{name}". {suggestion(name, known)}')
                        entry[key] = known[name]
                cases[path].append(parse_section(Case, entry))
    problems.raise_any()
    if not any(cases.values()):
        raise InputError(f"{folder} has no TOML file with a [[case]]. Name the folder that holds them.")
    return cases
