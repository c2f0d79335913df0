"""Tables of pooled results."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mi_toolkit.analysis.comparing import Comparing
from mi_toolkit.analysis.estimates import KEYS
from mi_toolkit.core.errors import joined
from mi_toolkit.pooling.multiplicity import PROCEDURES
from mi_toolkit.reporting.findings import Findings
from mi_toolkit.reporting.model import Cell, Forest, Table, decimals_for, number, percent
from mi_toolkit.reporting.numbers import Numbers, factor, given_decimals, measure_words
from mi_toolkit.reporting.scenarios import describe_scenario
from mi_toolkit.reporting.tables.main import arm_header, main_table, weighting
from mi_toolkit.reporting.wording import (
    Row,
    analysis_words,
    at_time,
    basis_words,
    comparison,
    favouring,
    heading,
    how_pooled,
    hypotheses,
    kinds_of_interval,
    method_words,
    parameter_words,
    scenario_words,
    sentence,
    when,
    which_analysis,
)

_FIGURES = ("delta_arm", "delta_versus", "estimate", "se", "lower", "upper", "p_value")
_SUBGROUPS = (
    "Each subgroup is analysed alone, and n counts all its arms. The interaction is a Wald test of the estimates."
)


def contrast_header(numbers: Numbers, row: Row) -> list[str]:
    return [f"{measure_words(row['parameter'])}\n({numbers.level(row)})", "p-value"]


def contrast_cells(numbers: Numbers, row: Row) -> list[Cell]:
    return [numbers.with_interval(row), numbers.p(row["p_value"])]


def footnotes(findings: Findings, analysis: Comparing, rows: pd.DataFrame) -> list[str]:
    """For rows of the primary parameter."""
    shown = rows.assign(parameter=analysis.primary) if "test" in rows else rows
    direction = favouring(findings, analysis, pd.concat([rows, shown]) if "test" in rows else rows)
    return [
        " ".join(
            [f"{sentence(method_words(findings, analysis))}.", *kinds_of_interval(rows), *hypotheses(rows), *direction]
        )
    ]


def forest_of(rows: dict[int, Row]) -> Forest:
    """For the table's rows that have a result."""
    from matplotlib.ticker import MaxNLocator

    first = next(iter(rows.values()))
    log, scale = first["scale"] == "log", factor(first["parameter"])
    with np.errstate(divide="ignore"):
        values = np.array(
            [[row[key] for key in ("lower", "estimate", "upper", "null")] for row in rows.values()], float
        )
        values = np.log(values) if log else scale * values
    low, high = values[np.isfinite(values)].min(), values[np.isfinite(values)].max()
    low, high = low - 0.06 * (high - low or 1), high + 0.06 * (high - low or 1)
    ticks = np.array(MaxNLocator(4).tick_values(*(np.exp([low, high]) if log else (low, high))))
    if log and high - low > 1.5:
        ticks = np.exp2(MaxNLocator(4, integer=True).tick_values(low / np.log(2), high / np.log(2)))
    ticks = ticks[ticks > 0] if log else ticks
    places = ((np.log(ticks) if log else ticks) - low) / (high - low)
    shares = ((values - low) / (high - low)).clip(0, 1).round(4)
    marks = {index: (a, b, c) for index, (a, b, c, _) in zip(rows, shares.tolist(), strict=True)}
    return Forest(
        marks,
        shares[0, 3],
        [(round(at, 4), f"{tick + 0:.3g}") for at, tick in zip(places, ticks, strict=True) if 0 <= at <= 1],
    )


def _assumptions(findings: Findings, rows: pd.DataFrame) -> list[str]:
    """How each scenario's results came about."""
    pooled: dict[str, list[str]] = {}
    scenarios = []
    for row in rows.drop_duplicates(["analysis", "scenario"]).to_dict("records"):
        (analysis, scenario, direct), name = findings.basis(row), sentence(basis_words(findings, row))
        if direct:
            how = (
                "the observed values alone"
                if row["analysis"] == rows["analysis"].iloc[-1]
                else analysis.describe(findings.trial)
            )
            scenarios.append(f"{name}: {how}, with nothing imputed.")
            continue
        pooled.setdefault(how_pooled(findings, scenario), []).append(scenario_words(scenario))
        if (
            not scenario_words(scenario)
            .lower()
            .startswith((words := describe_scenario(scenario, findings.names)).lower())
        ):
            scenarios.append(f"{name}: {words}.")
    results = [
        f"The results{f' under {joined(names)}' * (len(pooled) > 1)} are {how}." for how, names in pooled.items()
    ]
    return list(filter(None, [" ".join(results), " ".join(scenarios)]))


def side_by_side(findings: Findings, analysis: Comparing, rows: pd.DataFrame, numbers: Numbers) -> Table:
    """Every scenario's primary contrast, beside the estimates of its two arms."""
    contrasts, means = findings.primary(analysis.name, rows), rows[rows["versus"] == ""]
    means = means[means["parameter"].isin(means["parameter"][-1:])]
    pairs, sizes = contrasts.groupby(["arm", "versus"], sort=False), np.bincount(findings.trial.arm)
    each = {(row["analysis"], row["scenario"], row["arm"]): row for row in means.to_dict("records")}
    sides = ["versus", "arm"] * bool(each and len(findings.trial.arms) > 1)
    cells: list[list[Cell]] = []
    plotted: dict[int, Row] = {}
    for _, block in pairs:
        if len(pairs) > 1:
            cells.append([comparison(block.iloc[0], findings.names), *[""] * (len(sides) + 2)])
        for row in block.to_dict("records"):
            plotted[len(cells)] = row
            own = [numbers.with_se(each[row["analysis"], row["scenario"], row[side]]) for side in sides]
            cells.append(
                ["  " * (len(pairs) > 1) + sentence(basis_words(findings, row)), *own, *contrast_cells(numbers, row)]
            )
    first, comparisons = contrasts.iloc[0], analysis.comparisons(findings.trial)
    size = dict(zip(comparisons.names, (comparisons.weights > 0) @ sizes, strict=True))
    arms = (
        ["Comparator", "Arm"]
        if len(pairs) > 1
        else [arm_header(findings, first[side], size[first[side]]) for side in sides]
    )
    spans = [("", 1), ("Comparison" if len(pairs) > 1 else comparison(first, findings.names), 2)]
    if sides:
        spans.insert(1, (measure_words(means["parameter"].iloc[0]) + " (SE)" * (means["scale"].iloc[0] != "log"), 2))
    notes = footnotes(findings, analysis, contrasts)
    return Table(
        "results",
        f"{heading(findings, analysis, first['visit'])}, by scenario",
        ["Scenario", *arms[: len(sides)], *contrast_header(numbers, first)],
        cells,
        footnotes=[" ".join([*notes, *weighting(means)]), *_assumptions(findings, rows)],
        spans=spans,
        detail=which_analysis(findings, analysis),
        forest=forest_of(plotted),
    )


def main_tables(findings: Findings) -> Iterator[Table]:
    """For each analysis: its first scenario, all of them side by side, and then each of the others."""
    for name, rows in findings.main_results().items():
        every = rows if findings.trial.visits else findings.tables.results.query("analysis == @name")
        own = every[every["analysis"] == name].groupby("scenario", sort=False)
        first, *others = (main_table(findings, block, Numbers(findings, "main", every)) for _, block in own)
        yield from (
            first,
            side_by_side(findings, findings.analysis(name), rows, Numbers(findings, "results", rows)),
            *others,
        )


def by_visit(findings: Findings) -> Iterator[Table]:
    for name, every in findings.tables.results.groupby("analysis", sort=False):
        analysis, rows, numbers = (
            findings.analysis(name),
            findings.primary(name, every),
            Numbers(findings, "visits", every),
        )
        cells: list[list[Cell]] = []
        for _, block in rows.groupby(["scenario", "arm", "versus"], sort=False) if rows["visit"].nunique() > 1 else ():
            first = block.iloc[0]
            cells.append([f"{sentence(basis_words(findings, first))}: {comparison(first, findings.names)}", "", ""])
            cells += [
                [f"  {sentence(findings.names.visit(row['visit']))}", *contrast_cells(numbers, row)]
                for row in block.to_dict("records")
            ]
        if cells and findings.trial.visits:
            header, notes = ["Visit", *contrast_header(numbers, rows.iloc[0])], footnotes(findings, analysis, rows)
            yield Table(
                "visits",
                f"{heading(findings, analysis)} at each visit",
                header,
                cells,
                1,
                notes,
                detail=which_analysis(findings, analysis),
            )


def subgroups(findings: Findings) -> Iterator[Table]:
    for name, every in (
        () if findings.tables.subgroups is None else findings.tables.subgroups.groupby("analysis", sort=False)
    ):
        analysis, numbers = findings.analysis(name), Numbers(findings, "subgroups", every)
        rows = findings.at_main_visit(findings.primary(name, every))
        cells: list[list[Cell]] = []
        plotted: dict[int, Row] = {}
        for _, block in rows.groupby(["scenario", "arm", "versus"], sort=False):
            first = block.iloc[0]
            cells.append([f"{sentence(basis_words(findings, first))}: {comparison(first, findings.names)}", *[""] * 4])
            for subgroup, levels in block.groupby("subgroup", sort=False):
                for line, row in enumerate(levels.to_dict("records")):
                    plotted[len(cells)] = row
                    interaction: Cell = "" if line else numbers.p(row["p_interaction"])
                    level = f"  {sentence(findings.names.column(str(subgroup)))}: {row['level']}"
                    cells.append([level, number(row["subjects"]), *contrast_cells(numbers, row), interaction])
        yield Table(
            "subgroups",
            f"{heading(findings, analysis, rows['visit'].iloc[0])}, by subgroup",
            ["Subgroup", "n", *contrast_header(numbers, rows.iloc[0]), "Interaction p-value"],
            cells,
            footnotes=[*footnotes(findings, analysis, rows), _SUBGROUPS],
            detail=which_analysis(findings, analysis),
            forest=forest_of(plotted),
        )


def hypothesis_words(findings: Findings, row: Row) -> str:
    analysis = findings.analysis(row["analysis"])
    named = f" ({analysis_words(analysis)})" * (len(findings.analyses) > 1)
    place = (
        when(findings, analysis, row["visit"])
        if findings.trial.visits
        else at_time(findings, row["parameter"], row["visit"])
    )
    what = f"{parameter_words(row['parameter'])}{named} {place}".rstrip()
    return f"{comparison(row, findings.names)}: {what}, under {basis_words(findings, row)}"


def tested(findings: Findings) -> Iterator[Table]:
    if (rows := findings.tables.hypotheses) is None:
        return
    numbers, sides = Numbers(findings, "hypotheses", rows), findings.analysis(rows["analysis"].iloc[0]).alternative
    cells: list[list[Cell]] = []
    for row in rows.to_dict("records"):
        verdict = "Yes" if row["rejected"] else "No: wrong direction" if row["wrong_direction"] else "No"
        figures = numbers.p(row["p_value"]), numbers.p(row["adjusted_p"])
        cells.append(
            [row["name"], hypothesis_words(findings, row), *figures, "Yes or no" if findings.planned else verdict]
        )
    note = (
        f"The family-wise error is held at {percent(findings.alpha)}, "
        f"{'two' if sides == 'two-sided' else 'one'}-sided, by "
        f"{PROCEDURES[str(findings.multiplicity.procedure)]}. No other p-value or interval is adjusted."
    )
    header = ["Hypothesis", "Comparison", "p-value", "Adjusted p-value", "Null rejected"]
    yield Table("hypotheses", "Tests of the hypotheses, adjusted for multiplicity", header, cells, 1, [note])


def variance(findings: Findings) -> Iterator[Table]:
    for name, rows in findings.main_results().items():
        rows, analysis = rows[rows["method"] == "rubin"], findings.analysis(name)
        rows = rows[rows["versus"] != ""] if len(findings.trial.arms) > 1 else rows
        given = given_decimals(findings, "variance")
        decimals = decimals_for(rows["se"][rows["se"] > 0].min()) if given is None else given
        columns = dict.fromkeys(["between", "within", "total"], decimals + 2) | {"df": 1, "riv": 3, "fmi": 3}
        columns |= {"relative_efficiency": 4, "mcse": decimals + 1, "mcse_p_value": findings.options.p_decimals}
        cells: list[list[Cell]] = []
        for _, block in rows.groupby(["arm", "versus", "parameter"], sort=False):
            first = block.iloc[0]
            cells.append(
                [f"{comparison(first, findings.names)}: {parameter_words(first['parameter'])}", *[""] * len(columns)]
            )
            for row in block.assign(df=block["df"].where(block["df"] < 1e7, np.inf)).to_dict("records"):
                cells.append(
                    [f"  {sentence(basis_words(findings, row))}", *(number(row[key], n) for key, n in columns.items())]
                )
        header = ["Scenario", "Between", "Within", "Total", "DF", "RIV", "FMI", "RE", "Estimate", "p-value"]
        note = (
            "DF = degrees of freedom; FMI = fraction of missing information; RE = relative efficiency; RIV = relative "
            "increase in variance. Ratios are on the log scale, and proportions are fractions."
        )
        if cells:
            spans = [("", 1), ("Variance", 3), ("", 4), ("Monte Carlo error", 2)]
            title = f"Variance information {when(findings, analysis, rows['visit'].iloc[0])}".rstrip()
            yield Table("variance", title, header, cells, 1, [note], spans, which_analysis(findings, analysis))


def as_numbers(findings: Findings) -> Iterator[Table]:
    """For the workbook, where a cell with several numbers is text."""
    for key in ("results", "subgroups", "tipping"):
        if (rows := getattr(findings.tables, key)) is not None:
            texts = [name for name in (*KEYS, "subgroup", "level") if name in rows]
            figures = [name for name in _FIGURES if name in rows]
            cells: list[list[Cell]] = [
                [*(row[name] for name in texts), *(number(row[name], 6) for name in figures)]
                for row in rows.to_dict("records")
            ]
            title, note = f"The numbers of {key}.csv", "A ratio's standard error is that of its logarithm."
            yield Table(f"{key} numbers", title, [*texts, *figures], cells, len(texts), [note, findings.source])
