"""A run's tables in order, numbered and styled as the plan says, and the three files that show them."""

import dataclasses
from collections import Counter
from pathlib import Path

from mi_toolkit.core import progress
from mi_toolkit.reporting.findings import Findings
from mi_toolkit.reporting.methods import methods
from mi_toolkit.reporting.model import Document, Table
from mi_toolkit.reporting.tables import estimands, models, results, tipping, trial
from mi_toolkit.reporting.wording import conclusions

FILES = ("report.html", "tables.rtf", "tables.xlsx")


def sections(findings: Findings) -> dict[str, list[Table]]:
    data = findings.trial
    settled = {name: completed.estimand for name, completed in findings.completed.items()}
    described = [trial.disposition(data), trial.patterns(data), *estimands.described(data, settled)]
    makers = {
        "Results": (results.main_tables, results.subgroups, results.by_visit, results.variance, models.rates),
        "Tipping points": (tipping.points, tipping.grids),
        "Data": (lambda _: described, lambda _: [trial.observed(data, findings.options.style("observed").decimals)]),
        "Models": (
            lambda _: models.donors(findings.tables.donors, str(data.spec.outcome)),
            models.diagnostics,
            models.model_comparison,
            models.own_tables,
            models.posterior,
        ),
    }
    made = {name: [table for make in group for table in make(findings)] for name, group in makers.items()}
    totals = Counter(table.key for tables in made.values() for table in tables)
    seen: Counter[str] = Counter()

    def styled(table: Table) -> Table:
        style = findings.options.style(table.key)
        seen[table.key] += 1
        part = f".{seen[table.key]}" if totals[table.key] > 1 else ""
        number = style.number + part if style.number else f"{findings.options.number_prefix}{seen.total()}"
        return dataclasses.replace(
            table,
            number=number,
            title=style.title or table.title,
            footnotes=[*table.footnotes, *style.footnotes],
        )

    return {name: [styled(table) for table in tables] for name, tables in made.items() if tables}


def document(findings: Findings) -> Document:
    population = f"{findings.options.population} (N = {len(findings.trial.arm):,})"
    return Document(findings.title or "Sensitivity analyses", population, sections(findings), findings.notes)


def write_reports(findings: Findings, folder: Path, templates: Path | None) -> None:
    from mi_toolkit.reporting.figures import draw_figures
    from mi_toolkit.reporting.render import html, rtf, workbook

    content = document(findings)
    with progress.task("Writing reports", 3) as report:
        figures = draw_figures(findings, folder / "figures")
        values = {"conclusions": conclusions(findings), "methods": methods(findings), "figures": figures}
        html.write_html(content, "report.html", folder / FILES[0], templates, values)
        report(1)
        rtf.write_rtf(content, folder / FILES[1])
        report(1)
        workbook.write_workbook(content, folder / FILES[2])
