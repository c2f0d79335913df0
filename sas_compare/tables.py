"""SAS's result tables, as rows with our keys and statistics."""

import dataclasses
import re
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from mi_toolkit import InputError, Plan
from mi_toolkit.extend import Note
from sas_compare.mapping import KEYS, Mapping
from sas_compare.printed import Printed, read_column

# Our name, and the names and labels that SAS's procedures and the five macros use, in `folded` form.
STATISTICS = {
    "estimate": "estimate diff difference differencebetweenmeans shift",
    "se": "sediff stderr se standarderror stderror",
    "df": "dfdiff df",
    "lower": "lcldiff lclmean lower lowercl lcl",
    "upper": "ucldiff uclmean upper uppercl ucl",
    "t": "tvalue t",
    "p_value": "probt pvalue p prt",
    "between": "betvar between betweenvariance",
    "within": "winvar within withinvariance",
    "total": "totvar total totalvariance",
    "riv": "relincrease riv relativeincreaseinvariance",
    "fmi": "fracmiss fmi fractionmissinginformation",
    "relative_efficiency": "relefficiency releff relativeefficiency re",
    "minimum": "min minimum",
    "maximum": "max maximum",
}
SETTINGS = {
    "delta": "delta deltaarm",
    "delta_versus": "deltaversus",
    "imputations": "nimpute imputations m",
    "imputation": "imputation impnum draw",
    "null": "theta0",
    "alpha": "alpha",
}
TEXTS = {"scenario": "scenario strategy method", "basis": "basis", "label": "label parm effect parameter"}
_LSMEAN = {"estimate": "lsmean", "se": "selsmean", "lower": "lcllsmean", "upper": "ucllsmean"}
_PARAMETERS = (
    *("lsmean", "difference", "proportion", "risk_difference", "odds_ratio", "risk_ratio", "cmh_test"),
    *("geometric_mean", "ratio", "location_shift", "win_odds", "rank_test"),
    *(
        "rate",
        "rate_ratio",
        "hazard_ratio",
        "log_rank_test",
        "survival",
        "survival_difference",
        "rmst",
        "rmst_difference",
    ),
)


@dataclass(frozen=True)
class Row:
    """`pooled_here` holds the half units of the estimates and standard errors that we pooled, if we did."""

    source: str
    keys: dict[str, str]
    values: dict[str, Printed]
    settings: dict[str, float]
    label: str = ""
    basis: str = ""
    fault: str = ""
    pooled_here: tuple[float, float] | None = None
    missing: tuple[str, ...] = ()
    defaulted: tuple[str, ...] = ()  # The keys that no column gives.
    beside_reference: bool = False  # Whether its table has a row that names the reference arm alone.


def folded(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.casefold())


class SasTable:
    def __init__(self, name: str, frame: pd.DataFrame, plan: Plan, mapping: Mapping, notes: list[Note]) -> None:
        self.name, self.frame, self.plan, self.mapping, self.notes = name, frame, plan, mapping, notes
        self.used: set[str] = set()

    def named(self, *names: str | None) -> str | None:
        """The first of these columns that the table has, in any letter case."""
        columns = {column.casefold(): column for column in self.frame}
        return next((columns[name.casefold()] for name in names if name and name.casefold() in columns), None)

    def find(self, key: str, synonyms: str = "") -> str | None:
        columns = {folded(column): column for column in reversed(list(self.frame))}
        found = self.named(self.mapping.columns.get(key)) or next(
            (columns[s] for s in synonyms.split() if s in columns), None
        )
        self.used.add(found or "")
        return found

    def numbers(self, column: str) -> list[Printed | None]:
        try:
            return read_column(self.frame[column].tolist())
        except ValueError as error:
            row = self.frame.index[error.args[0]]
            raise InputError(
                f'{self.name}, column {column}, row {row}: "{self.frame[column][row]}" is not a number. Export '
                "it again, "
                "or leave the row out with [where] in a mapping file."
            ) from None

    def key_columns(self) -> dict[str, str | None]:
        """PROC MIXED and the five macros mark the second member of a difference with a leading underscore."""
        data, given = self.plan.data, self.mapping.columns
        arm = self.named(given.get("arm"), data.arm, "arm")
        visit = self.named(given.get("visit"), data.visit, "visit")
        parameter = self.named(given.get("parameter"), "parameter")
        columns = {
            "scenario": self.find("scenario", TEXTS["scenario"]),
            "analysis": self.find("analysis", "analysis"),
            "visit": visit,
            "parameter": parameter
            if "parameter" in given or (parameter and self.frame[parameter].isin(_PARAMETERS).all())
            else None,
            "arm": arm,
            "versus": self.named(given.get("versus"), f"_{arm}", "versus"),
            "second_visit": self.named(f"_{visit}"),
        }
        self.used.update(filter(None, columns.values()))
        return columns

    def families(self) -> list[tuple[bool, dict[str, str]]]:
        """The statistics' columns, and whether they are LS means. The five macros put both kinds side by side."""
        general = {key: column for key, synonyms in STATISTICS.items() if (column := self.find(key, synonyms))}
        outcome = folded(str(self.plan.data.outcome))
        means = {key: c for key, name in _LSMEAN.items() if (c := self.find(name, f"{name} {outcome}{name}"))}
        if "estimate" not in means:
            return [(False, general)]
        if "estimate" not in general:
            return [(True, general | means)]
        self.used.update(general.values())
        shared = (
            {"se": column}
            if "se" not in means and (column := self.named("StdErr", "SE")) and column != general.get("se")
            else {}
        )
        return [(False, general), (True, shared | means)]

    def _may_lack(self, means: bool, row: dict[str, str], versus_column: str | None) -> bool:
        """Beside a difference the LS mean may be absent. A difference may be so only where there is no second arm."""
        if means or row["versus"]:
            return bool(row["versus"]) and (row["arm"] == row["versus"]) != means
        return bool(versus_column) or row["arm"].casefold() == str(self.plan.data.reference).casefold()

    def rows(self) -> Iterator[Row]:
        keys, families = self.key_columns(), self.families()
        known = set(families[0][1])
        if not known & {"estimate", "between", "within", "total"} and known != {"p_value"}:
            raise InputError(
                f"{self.name} has no column that we know as an estimate, such as Estimate, Diff or LSMean. "
                'Name it in a mapping file, as in columns = { estimate = "EST" }.'
            )
        settings = {key: self.numbers(column) for key, names in SETTINGS.items() if (column := self.find(key, names))}
        texts = {key: self.find(key, TEXTS[key]) for key in ("label", "basis")}
        cells = [(means, {key: self.numbers(column) for key, column in columns.items()}) for means, columns in families]
        crossed, seen = 0, set()
        for index, (number, record) in enumerate(self.frame.to_dict("index").items()):
            found = {key: self.mapping.translated(key, record.get(keys[key], "")) for key in KEYS}
            second = record.get(keys["second_visit"], "")
            crosses = bool(second) and second != record[keys["visit"]]
            crossed += crosses
            row = Row(
                f"{self.name}, row {number}",
                found,
                {},
                {"alpha": self.mapping.alpha}
                | {key: cell.value for key, column in settings.items() if (cell := column[index])}
                | {"one_sided": self.mapping.one_sided},
                record.get(texts["label"], ""),
                record.get(texts["basis"], ""),
                "It compares two visits. Set same_visit = true in a mapping file to leave such rows out." * crosses,
                defaulted=tuple(key for key in KEYS if not record.get(keys[key], "")),
            )
            for means, columns in cells if not (crosses and self.mapping.same_visit) else ():
                values = {key: cell for key, column in columns.items() if (cell := column[index])}
                if len(cells) > 1 and "estimate" not in values and self._may_lack(means, found, keys["versus"]):
                    continue
                is_mean = means and (len(cells) > 1 or not found["versus"])
                own = found | {"parameter": "lsmean", "versus": ""} if is_mean else found
                own = own | {"parameter": own["parameter"] or "difference"} if len(cells) > 1 else own
                if len(cells) == 1 or (identity := repr((own, values, row.settings))) not in seen:
                    seen.add(identity if len(cells) > 1 else "")
                    missing = () if str(number).endswith("ProbtDiff") else tuple(set(columns) - set(values))
                    yield dataclasses.replace(row, keys=own, values=values, missing=missing)
        if crossed and self.mapping.same_visit:
            self.notes.append(Note(f"{self.name}: {crossed} rows that compare two visits are left out."))
        if unused := [column for column in self.frame if column not in self.used]:
            self.notes.append(Note(f"{self.name}: the columns {', '.join(unused)} are not compared."))


def with_arm_names(table: SasTable, numbered: dict[str, str]) -> None:
    """PROC GLM numbers its LS means, and its differences name them by i and j, or by row and column."""
    frame, arm = table.frame, str(table.plan.data.arm)
    if (column := table.named("ProbtDiff")) and (name := table.key_columns()["arm"]) and len(frame) == 2:
        # With two arms, the p-value of their difference stands beside an LS mean. It gets a row of its own.
        pair = {f"_{name}": frame[name].iloc[1], "Probt": max(frame[column], key=len)}
        difference = frame[:1].filter(list(filter(None, table.key_columns().values()))).assign(**pair)
        table.frame = frame = pd.concat(
            [frame.drop(columns=column), difference.rename(index="{}, ProbtDiff".format)]
        ).fillna("")
    matrix = {column: match[1] for column in frame if (match := re.fullmatch(r"[_P](\d+)", column))}
    if matrix and (row_name := table.named("RowName")):
        frame = frame.melt([c for c in frame if c not in matrix], list(matrix), "j", "Probt", ignore_index=False)
        frame = frame.assign(j=frame["j"].map(matrix)).rename(columns={row_name: "i"})
        frame = frame[frame["i"] < frame["j"]]
        table.frame = frame = frame.set_axis(
            [f"{row}, column {j}" for row, j in zip(frame.index, frame["j"], strict=True)]
        )
    first, second = table.named("i"), table.named("j")
    if first and second:
        if not table.named(f"_{arm}"):
            if not numbered:
                raise InputError(
                    f"{table.name} names its arms by number. Give PROC GLM's LSMeans table too, which has LSMeanNumber."
                )
            frame = frame.assign(
                **{name: frame[c].map(numbered).fillna(frame[c]) for name, c in ((arm, first), (f"_{arm}", second))}
            )
        table.frame = frame.drop(columns=[first, second])
