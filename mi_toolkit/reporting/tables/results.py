"""Tables of pooled results."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mi_toolkit.analysis.estimates import CMH_TEST
from mi_toolkit.core.errors import joined
from mi_toolkit.core.labels import in_prose
from mi_toolkit.reporting.findings import Findings
from mi_toolkit.reporting.model import Cell, Table, number, p_value, percent
from mi_toolkit.reporting.scenarios import describe_scenario
from mi_toolkit.reporting.wording import at_visit, comparison, hypotheses, parameter_words, places, sentence

Row = Mapping[str, Any]
_SUBGROUPS = (
    "Each subgroup is analysed alone, and n counts all its arms. The interaction is a Wald test of the estimates."
)


def inference_header(findings: Findings) -> list[str]:
    level = percent(1 - findings.alpha)
    return ["Estimate", "SE", f"Lower {level}", f"Upper {level}", "p-value"]


def inference_cells(findings: Findings, row: Row, decimals: int) -> list[Cell]:
    """A test has a p-value only."""
    figures = [
        number(row[key], decimals) if row["parameter"] != CMH_TEST else ""
        for key in ("estimate", "se", "lower", "upper")
    ]
    return [*figures, p_value(row["p_value"], findings.options.p_decimals)]


def footnotes(rows: pd.DataFrame) -> list[str]:
    weights = {
        "observed": "averaged over the subjects' covariates",
        "equal": "weighted equally over each class's levels",
    }
    notes = [f"Adjusted means are {weights[name]}." for name in rows["weights"].unique() if name]
    return (
        notes
        + ["A ratio's standard error is that of its logarithm."] * bool((rows["scale"] == "log").any())
        + hypotheses(rows)
    )


def compared(findings: Findings, rows: pd.DataFrame) -> pd.DataFrame:
    """The contrasts; or in a study with one group, everything."""
    return rows[rows["versus"] != ""] if len(findings.trial.arms) > 1 else rows


def headlines(findings: Findings) -> Iterator[Table]:
    """For the terminal: each contrast under every scenario."""
    for analysis, rows in findings.main_results().items():
        decimals = places(findings, "results", rows)
        for parameter, block in compared(findings, rows).groupby("parameter", sort=False):
            cells = [
                [row["scenario"], comparison(row), *inference_cells(findings, row, decimals)]
                for row in block.to_dict("records")
            ]
            title = f"{sentence(parameter_words(parameter))} {at_visit(rows['visit'].iloc[0])} ({analysis})"
            sides = findings.analysis(analysis).alternative
            one_sided = [f"One-sided p-values; the alternative is a risk difference {sides} than 0."]
            notes = one_sided * (sides != "two-sided") if parameter == CMH_TEST else hypotheses(block)
            yield Table("results", title, ["Scenario", "Contrast", *inference_header(findings)], cells, 2, notes)


def main_tables(findings: Findings) -> Iterator[Table]:
    trial = findings.trial
    for name, rows in findings.main_results().items():
        analysis, visit, decimals = findings.analysis(name), rows["visit"].iloc[0], places(findings, "results", rows)
        visits = [trial.visits.index(visit)] if visit in trial.visits else analysis.visit_indices(trial)
        means = rows[rows["versus"] == ""]
        several, cells = compared(findings, rows)["parameter"].nunique() > 1, []
        for scenario, block in rows.groupby("scenario", sort=False):
            direct = block["method"].iloc[0] == "likelihood"
            if direct:
                own_name = block["analysis"].iloc[0]
                seen = findings.direct[own_name, str(scenario).removesuffix(f" ({own_name})" * (own_name != name))]
                counted, imputed = findings.analysis(own_name).contributing(seen), np.zeros(len(trial.arm), bool)
            else:
                estimand = findings.completed[str(scenario)].estimand
                counted = ~estimand.absent[:, visits].all(axis=1)
                imputed = (estimand.imputed & ~estimand.absent)[:, visits].any(axis=1)
            for index, arm in enumerate(trial.arms):
                own, members = block[block["arm"] == arm].to_dict("records"), trial.arm == index
                left: list[Cell] = [
                    number((members & counted).sum()),
                    number((members & imputed).sum()),
                ]
                left += [number(row[key], decimals) for row in own if not row["versus"] for key in ("estimate", "se")]
                contrasts = [row for row in own if row["versus"] or len(trial.arms) == 1]
                rights = [
                    [sentence(parameter_words(row["parameter"]))] * several + inference_cells(findings, row, decimals)
                    for row in contrasts
                ]
                blank: list[Cell] = [""] * (5 + several)
                for line, right in enumerate(rights or [blank]):
                    cells.append([scenario, arm, *([""] * len(left) if line else left), *right])
        header = [
            "Scenario",
            "Arm",
            "n",
            "Imputed",
            *([sentence(parameter_words(means["parameter"].iloc[0])), "SE"] if len(means) else []),
        ]
        contrast = "" if several else sentence(parameter_words(rows["parameter"].iloc[-1]))
        spans = [
            ("", len(header)),
            (f"{contrast or 'Each arm'} vs {in_prose(trial.arms[0])}" if len(trial.arms) > 1 else "", 5 + several),
        ]
        pooling = findings.inference.caption(findings.imputations)
        notes = [
            f"{sentence(analysis.describe(trial))}."
            + f" {pooling}." * bool((~rows["method"].isin(["likelihood", "single"])).any())
        ]
        if single := rows.loc[rows["method"] == "single", "scenario"].unique().tolist():
            notes.append(f"{joined(single)}: one dataset, with no allowance for the uncertainty of an imputed value.")
        for other in rows.loc[rows["analysis"] != name, "analysis"].unique():
            notes.append(
                f"Direct likelihood ({other}), with nothing imputed: {findings.analysis(other).describe(trial)}."
            )
        notes += footnotes(rows)
        notes.append(
            " ".join(f"{s.name}: {describe_scenario(s)}." for s in findings.scenarios if analysis.applies_to(s))
        )
        variable = analysis.variable(trial, findings.outcome)
        title = f"{sentence(variable) if analysis.endpoint else variable} {at_visit(visit)}, by scenario"
        yield Table(
            "results",
            title,
            header + ["Measure"] * several + inference_header(findings),
            cells,
            2,
            list(filter(None, notes)),
            spans,
            f"Analysis: {name}",
        )


def by_visit(findings: Findings) -> Iterator[Table]:
    for name, rows in findings.tables.results.groupby("analysis", sort=False):
        decimals, rows = places(findings, "visits", rows), findings.primary(name, rows)
        if rows["visit"].nunique() > 1:
            cells = [
                [row["scenario"], row["visit"], comparison(row), *inference_cells(findings, row, decimals)]
                for row in rows.to_dict("records")
            ]
            title = f"{sentence(parameter_words(rows['parameter'].iloc[0]))} at each visit"
            header = ["Scenario", "Visit", "Contrast"]
            yield Table(
                "visits",
                title,
                header + inference_header(findings),
                cells,
                3,
                footnotes(rows),
                detail=f"Analysis: {name}",
            )


def variance(findings: Findings) -> Iterator[Table]:
    for name, rows in findings.main_results().items():
        decimals, rows = places(findings, "variance", rows), compared(findings, rows[rows["method"] == "rubin"])
        columns = dict.fromkeys(["between", "within", "total"], decimals + 2) | {
            "df": 1,
            "riv": 3,
            "fmi": 3,
            "relative_efficiency": 4,
        }
        columns |= {"mcse": decimals + 1, "mcse_p_value": findings.options.p_decimals}
        cells = [
            [
                row["scenario"],
                f"{comparison(row)}, {parameter_words(row['parameter'])}",
                *(number(row[key], n) for key, n in columns.items()),
            ]
            for row in rows.to_dict("records")
        ]
        header = ["Scenario", "Contrast", "Between", "Within", "Total", "DF", "RIV", "FMI", "RE", "Estimate", "p-value"]
        note = (
            "RIV: relative increase in variance. FMI: fraction of missing information. RE: relative efficiency. "
            "Ratios are on the log scale."
        )
        if cells:
            spans = [("", 2), ("Variance", 3), ("", 4), ("Monte Carlo error", 2)]
            yield Table(
                "variance",
                f"Variance information {at_visit(rows['visit'].iloc[0])}",
                header,
                cells,
                2,
                [note],
                spans,
                f"Analysis: {name}",
            )


def subgroups(findings: Findings) -> Iterator[Table]:
    if findings.tables.subgroups is None:
        return
    for name, rows in findings.tables.subgroups.groupby("analysis", sort=False):
        rows = findings.at_main_visit(findings.primary(name, rows))
        decimals, cells = places(findings, "subgroups", rows), []
        for (scenario, subgroup, _), block in rows.groupby(["scenario", "subgroup", "arm"], sort=False):
            for line, row in enumerate(block.to_dict("records")):
                interaction: Cell = "" if line else p_value(row["p_interaction"], findings.options.p_decimals)
                stubs = [scenario, comparison(row), f"{subgroup} = {row['level']}"]
                cells.append([*stubs, number(row["subjects"]), *inference_cells(findings, row, decimals), interaction])
        title = f"{sentence(parameter_words(rows['parameter'].iloc[0]))} {at_visit(rows['visit'].iloc[0])}, by subgroup"
        header = ["Scenario", "Contrast", "Subgroup", "n", *inference_header(findings), "Interaction p-value"]
        yield Table("subgroups", title, header, cells, 3, [_SUBGROUPS, *footnotes(rows)], detail=f"Analysis: {name}")
