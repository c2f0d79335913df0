"""For the terminal: each contrast under every scenario, in the plan's own names and the scale of results.csv."""

from collections.abc import Iterator

from mi_toolkit.analysis.estimates import TESTS
from mi_toolkit.reporting.findings import Findings
from mi_toolkit.reporting.model import Cell, Table, decimals_for, number, p_value, percent
from mi_toolkit.reporting.numbers import given_decimals
from mi_toolkit.reporting.wording import (
    at_time,
    at_visit,
    comparison,
    hypotheses,
    kinds_of_interval,
    parameter_words,
    sentence,
)


def headlines(findings: Findings) -> Iterator[Table]:
    level, given = percent(1 - findings.alpha), given_decimals(findings, "results")
    header = ["Scenario", "Contrast", "Estimate", "SE", f"Lower {level}", f"Upper {level}", "p-value"]
    for name, rows in findings.main_results().items():
        spread = rows.loc[~rows["parameter"].isin(TESTS) & (rows["se"] > 0), "se"].median()
        decimals, analysis = decimals_for(spread) if given is None else given, findings.analysis(name)
        rows = rows[rows["versus"] != ""] if len(findings.trial.arms) > 1 else rows
        for parameter, block in rows.groupby("parameter", sort=False):
            if given is None and not findings.trial.visits:  # A proportion and a time have scales of their own.
                decimals = decimals_for(block["se"].median())
            cells: list[list[Cell]] = [
                [
                    row["scenario"] + f" ({row['analysis']})" * (row["analysis"] != name),
                    comparison(row),
                    *(
                        "" if parameter in TESTS else number(row[key], decimals)
                        for key in ("estimate", "se", "lower", "upper")
                    ),
                    p_value(row["p_value"], findings.options.p_decimals),
                ]
                for row in block.to_dict("records")
            ]
            words = "difference" if parameter == "difference" else parameter_words(parameter)
            notes = hypotheses(block, as_percent=False) + kinds_of_interval(block)
            notes += ["The SE is that of the logarithm."] * bool((block["scale"] == "log").all())
            if parameter in TESTS and analysis.alternative != "two-sided":
                notes = [f"One-sided p-values; the alternative is an effect {analysis.alternative} than none."]
            visit = rows["visit"].iloc[0]
            place = at_visit(visit) if findings.trial.visits else at_time(findings, parameter, visit)
            yield Table("results", f"{sentence(words)} {place}".rstrip() + f" ({name})", header, cells, 2, notes)
