"""Tables of tipping points and of their grids."""

import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd

from mi_toolkit.analysis.base import Analysis
from mi_toolkit.data.names import within_sentence
from mi_toolkit.data.scales import measure
from mi_toolkit.reporting.findings import Findings
from mi_toolkit.reporting.model import Cell, Compound, Figure, Table, decimals_for, exact, number, rounded
from mi_toolkit.reporting.numbers import Numbers, measure_words
from mi_toolkit.reporting.tables.results import contrast_header, footnotes
from mi_toolkit.reporting.wording import (
    ARMS,
    MULTIPLIER,
    basis_words,
    comparison,
    heading,
    hypotheses,
    parameter_words,
    sentence,
    solved_and_fixed,
    varied_note,
    which_analysis,
)


def contrasts(findings: Findings, table: pd.DataFrame | None) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each grid's rows for one pair of arms and its analysis's primary parameter, with words that identify them."""
    if table is not None:
        if "ratio_arm" in table:
            table = table.assign(delta_arm=table["ratio_arm"], delta_versus=table["ratio_versus"], varied=MULTIPLIER)
        for (_, analysis, _, _), rows in table.groupby(["grid", "analysis", "arm", "versus"], sort=False):
            yield about(findings, rows), findings.primary(analysis, rows)


def about(findings: Findings, rows: pd.DataFrame) -> str:
    row = rows.iloc[0]
    analysis = findings.analysis(row["analysis"])
    named = f". {which}" if (which := which_analysis(findings, analysis)) else ""
    what, pair = heading(findings, analysis, row["visit"]), comparison(row, findings.names)
    return f"{what}: {pair}, under {basis_words(findings, row)}{named}"


def axis_names(findings: Findings, rows: pd.DataFrame) -> list[str]:
    """In the order of `solved_and_fixed`."""
    first = rows.iloc[0]
    return [f"{sentence(first['varied'])} in {findings.names.arm(first[ARMS[key]])}" for key in solved_and_fixed(rows)]


def tipping_places(findings: Findings, points: pd.DataFrame) -> int:
    given = findings.options.style("tipping_points").decimals
    return decimals_for(points[solved_and_fixed(points)[0]].abs().max()) if given is None else given


def neutral(rows: pd.DataFrame) -> float:
    """The value that changes nothing."""
    return float(rows["varied"].iloc[0] == MULTIPLIER)


def nearest_line(points: pd.DataFrame) -> pd.Series:
    """That on which the other arm's value changes least."""
    return points.iloc[(points[solved_and_fixed(points)[1]] - neutral(points)).abs().argmin()]


def _stated(value: float, rows: pd.DataFrame) -> Figure:
    """A value of the grid. A multiplier may be e to a round number."""
    return exact(float(f"{value:.4g}") if neutral(rows) else value)


def size_of(findings: Findings, points: pd.DataFrame) -> list[str]:
    """How large the tipping delta is beside the effect, where they share a unit, and beside the outcome's spread."""
    line, trial, results = nearest_line(points), findings.trial.modelled(), findings.tables.results
    delta, analysis = abs(line[solved_and_fixed(points)[0]]), findings.analysis(line["analysis"])
    if findings.planned or line["varied"] == "tilt" or np.isnan(delta):
        return []
    keys, parts = ["scenario", "analysis", "visit", "arm", "versus"], []
    grid = findings.tables.tipping
    rows = results[(results[keys] == line[keys]).all(axis=1)]
    if grid is not None and not len(rows):
        rows = grid[(grid[keys] == line[keys]).all(axis=1) & (grid[list(ARMS)] == 0).all(axis=1)]
    effects: dict[str, float] = dict(zip(rows["parameter"], rows["estimate"], strict=True))
    if not isinstance(analysis, Analysis):
        ratios = [(name, ratio) for name, ratio in effects.items() if name.endswith("_ratio") and ratio != 1]
        return [
            f"On the log scale, that is {rounded(abs(np.log(delta) / np.log(ratio)), 2)} times the size of the "
            f"estimated {parameter_words(name)}."
            for name, ratio in ratios[:1]
        ]
    if trial.levels:
        effect = np.log(effects.get("odds_ratio", 1)) * (
            "log odds" in varied_note(findings, points) and not getattr(analysis, "responder", None)
        )
    elif trial.spec.logs_outcome:
        effect = np.log(effects.get("ratio", 1))
    else:
        own = measure(trial.spec)
        alike = analysis.endpoint in (None, own) or {analysis.endpoint, own} == {"value", "change"}
        effect = (effects.get("difference") or effects.get("location_shift") or 0) * alike
    if effect and (line["visit"] in trial.visits or line["visit"] in getattr(analysis, "average", ())):
        logs = " on the log scale" * bool(trial.levels or trial.spec.logs_outcome)
        parts.append(f"{rounded(delta / abs(effect), 2)} times the size of the estimated effect{logs}")
    if not trial.levels:
        visit = analysis.at(line["visit"]).visit_indices(trial)[-1]
        values = pd.Series(trial.outcome[:, visit])
        spread = np.sqrt(
            ((values - values.groupby(trial.arm).transform("mean")) ** 2).sum()
            / max(1, values.count() - len(trial.arms))
        )
        outcome = "logarithm of the " * trial.spec.logs_outcome + within_sentence(findings.names.outcome)
        parts += (
            [f"{rounded(delta / spread, 2)} within-arm standard deviations of the observed {outcome}"] if spread else []
        )
    return [f"That delta is {', and '.join(parts)}."] if parts else []


def finding(findings: Findings, points: pd.DataFrame) -> str:
    """One grid's tipping point in a sentence or two."""
    line, (solved, fixed) = nearest_line(points), solved_and_fixed(points)
    given = (
        f"With a {line['varied']} of {_stated(line[fixed], points).value:g} in {findings.names.arm(line[ARMS[fixed]])},"
    )
    if np.isnan(line[solved]):
        return f"{given} there is no tipping point in the range tried ({line['status'].partition(': ')[2]})."
    root, arm = rounded(line[solved], tipping_places(findings, points)), findings.names.arm(line[ARMS[solved]])
    return " ".join(
        [f"{given} the result {line['status']} at a {line['varied']} of {root} in {arm}.", *size_of(findings, points)]
    )


def points(findings: Findings) -> Iterator[Table]:
    for detail, rows in contrasts(findings, findings.tables.tipping_points):
        decimals, (solved, fixed) = tipping_places(findings, rows), solved_and_fixed(rows)
        cells: list[list[Cell]] = [
            [_stated(row[fixed], rows), number(row[solved], decimals), sentence(row["status"])]
            for row in rows.to_dict("records")
        ]
        notes = [] if findings.planned else [finding(findings, rows)]
        notes.append(
            f"A tipping point is the value nearest to {neutral(rows):g} at which the p-value is {findings.alpha:g}, "
            "by root finding "
            f"within the grid's range. {varied_note(findings, rows)}"
        )
        header = [*axis_names(findings, rows)[::-1], "At that point the result"]
        yield Table("tipping_points", "Tipping points", header, cells, 1, notes, detail=detail)


def _starred(figure: Figure, significant: bool) -> Figure:
    return figure._replace(text=figure.text + "*" * significant)


def grids(findings: Findings) -> Iterator[Table]:
    for detail, rows in contrasts(findings, findings.tables.tipping):
        (own, reference), (solved, fixed) = axis_names(findings, rows), solved_and_fixed(rows)
        numbers, first, significant = Numbers(findings, "tipping", rows), rows.iloc[0], rows["p_value"] < findings.alpha
        notes = [
            f"* and bold: p < {findings.alpha:g}. The boundary of the marked cells is where the result tips. "
            f"{varied_note(findings, rows)}"
        ]
        notes += footnotes(findings, findings.analysis(first["analysis"]), rows)
        if rows[fixed].nunique() == 1:
            cells: list[list[Cell]] = [
                [
                    _stated(row[solved], rows),
                    numbers.with_interval(row),
                    _starred(numbers.p(row["p_value"]), row["p_value"] < findings.alpha),
                ]
                for row in rows.to_dict("records")
            ]
            marked = frozenset(itertools.product(np.flatnonzero(significant).tolist(), (1, 2)))
            notes[0] += f" {reference}: {_stated(rows[fixed].iloc[0], rows).value:g}."
            yield Table(
                "tipping",
                "Tipping-point analysis",
                [own, *contrast_header(numbers, first)],
                cells,
                1,
                notes,
                detail=detail,
                marked=marked,
            )
            continue
        cells, marks = [], set()
        for delta, line in rows.sort_values(list(ARMS)).groupby("delta_arm"):
            found = line.to_dict("records")
            columns = [column for column, row in enumerate(found, 2) if row["p_value"] < findings.alpha]
            marks |= set(itertools.product((len(cells), len(cells) + 1), columns))
            cells.append([_stated(delta, rows), "Estimate", *map(numbers.figure, found)])
            cells.append(
                [
                    _stated(delta, rows),
                    "p-value",
                    *(_starred(numbers.p(row["p_value"]), row["p_value"] < findings.alpha) for row in found),
                ]
            )
        header = [own, "", *(_stated(value, rows).text for value in np.unique(rows["delta_versus"]))]
        notes[0] = f"Estimate: {within_sentence(measure_words(first['parameter']))}. {notes[0]}"
        spans = [("", 2), (reference, len(header) - 2)]
        yield Table(
            "tipping", "Two-way tipping-point analysis", header, cells, 2, notes, spans, detail, marked=frozenset(marks)
        )


def responder_grids(findings: Findings) -> Iterator[tuple[str, pd.DataFrame]]:
    if (table := findings.tables.tipping_responders) is not None:
        for _, rows in table.groupby(["scenario", "analysis", "visit", "arm", "versus"], sort=False):
            yield about(findings, rows), rows.drop_duplicates(["responders_arm", "responders_versus"])


def _runs(numbers: pd.Series) -> str:
    """Such as "0 to 3, 17"."""
    runs = [list(own) for _, own in itertools.groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
    return ", ".join(f"{run[0][1]}" + f" to {run[-1][1]}" * (len(run) > 1) for run in runs) or "None"


def responders(findings: Findings) -> Iterator[Table]:
    for detail, rows in responder_grids(findings):
        first, significant = rows.iloc[0], rows["p_value"] < findings.alpha
        arm, other = (findings.names.arm(first[key]) for key in ("arm", "versus"))
        above, cells = rows["estimate"] > first["null"], list[list[Cell]]()
        for count, line in rows.groupby("responders_versus"):
            kinds = (significant & ~above, ~significant, significant & above)
            cells.append(
                [number(count), *(Compound(_runs(line["responders_arm"][kind[line.index]])) for kind in kinds)]
            )
        share = rows["imputations"][significant].sum() / rows["imputations"].sum()
        notes = [
            f"Each missing outcome is taken as known, and the arms are compared by the unstratified score test at "
            f"{findings.alpha:g}. " + " ".join(hypotheses(rows.assign(parameter="risk_difference", scale="identity"))),
            f"{rows['responders_arm'].max()} outcomes are missing in {arm}, and {rows['responders_versus'].max()} in "
            f"{other}."
            + f" {rounded(100 * share, 1)}% of the scenario's imputations fall where the test is significant."
            * (first["scenario"] not in findings.single),
        ]
        header = [
            f"Responders among the missing in {other}",
            "Significantly lower",
            "Not significant",
            "Significantly higher",
        ]
        spans = [("", 1), (f"Responders among the missing in {arm}", 3)]
        yield Table(
            "tipping_responders",
            "Every outcome of the missing responders",
            header,
            cells,
            1,
            notes[: 2 - findings.planned],
            spans,
            detail,
        )
