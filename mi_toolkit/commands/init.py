"""`mi-toolkit init`: a starter plan from a data file's columns."""

import json
import os
import re
import secrets
from contextlib import suppress
from pathlib import Path
from typing import Any

from rich.console import Console

from mi_toolkit.commands.proposals import adsl_beside, date_keys, event_sections
from mi_toolkit.core.errors import InputError, Problems, listing
from mi_toolkit.core.labels import natural
from mi_toolkit.core.templates import environment
from mi_toolkit.data.outcomes import evident_order
from mi_toolkit.data.readers import read_table
from mi_toolkit.data.selection import adam_filters, inline_table, matching
from mi_toolkit.data.spec import Source
from mi_toolkit.data.table import MISSING_CODES, Table, numeral
from mi_toolkit.data.visits import visit_order
from mi_toolkit.pipeline.folder import write_whole
from mi_toolkit.pipeline.study import Study
from mi_toolkit.plan import PLACEHOLDER
from mi_toolkit.reporting.render.terminal import say, show_notes

# ADaM names first, then names in common use.
USUAL_NAMES = {
    "subject": ("USUBJID", "SUBJID", "SUBJECT", "PATIENT", "PATID", "ID"),
    "arm": ("TRT01P", "TRTP", "ARM", "TRT01A", "TRTA", "TRT", "TREATMENT", "THERAPY", "GROUP", "TX"),
    "visit": ("AVISIT", "AVISITN", "VISIT", "VISITNUM", "WEEK", "TIME"),
    "outcome": ("CHG", "CHANGE", "AVAL", "OUTCOME", "AVALC"),
    "baseline": ("BASE", "BASVAL", "BASELINE"),
}
_CONTROL = re.compile(r"(?i)(placebo|pbo|control|vehicle|sham)")


def init(data: Path, out: Path, reference: str | None, subjects: Path | None = None, **options: Any) -> None:
    console = Console()
    if os.path.lexists(out):
        raise InputError(f"{out} already exists, and was left as it is. Choose another --out.")
    options = {key: value for key, value in options.items() if value is not None}
    expected = [name for names in USUAL_NAMES.values() for name in names]
    table = read_table(Source(path=data, **options), expected=expected)
    values = _proposals(table, reference)
    adsl, population = subjects or adsl_beside(data), table
    if adsl:
        with suppress(*[InputError] * (subjects is None)):  # One that was not asked for may be another's.
            population = read_table(Source(path=adsl, encoding=options.get("encoding")), expected=expected)
    values |= {"events": dict(event_sections(population)), "dates": date_keys(table, population)}
    template = environment()
    template.filters["toml"] = lambda value: json.dumps(value, ensure_ascii=False)
    template.filters["comment"] = lambda items: re.sub(r"[\x00-\x1f\x7f]", " ", listing(items, 60))
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        file, beside = (
            Path(os.path.relpath(path.resolve(), out.resolve().parent)).as_posix() for path in (data, adsl or data)
        )
        text = template.get_template("starter-times.toml" if "censored" in values else "starter.toml").render(
            values,
            file=file,
            subjects="adsl.xpt" if population is table else beside,
            options=options,
            seed=secrets.randbelow(10**6),
            fill=PLACEHOLDER,
        )
        write_whole(out, text.encode())
    except OSError as error:
        raise InputError(f"Cannot write {out}: {error.strerror}. Choose another --out.") from error
    say(console, f"Wrote {out}. Its choices are guesses from the column names: read them all.")
    problems = Problems()
    with problems.catching():
        study = Study.read(out)
        foreseen = study.check()
        show_notes(console, study.notes + foreseen)
    for problem in problems.found:
        say(console, f"To do: {problem}", "yellow")
    say(console, f"Then: mi-toolkit check {out}" if problems.found else f"Next: mi-toolkit run {out} --out results")


def _proposals(table: Table, reference: str | None) -> dict[str, Any]:
    """Values for the template; None where the user must decide."""
    where = adam_filters(table)
    parameters = natural(table.texts(table.column("PARAMCD", ""))) if "PARAMCD" in where else []
    rows = table.take(matching(table, where))
    if parameters:
        where["PARAMCD"] = (PLACEHOLDER,)
    found = {
        role: next((column for name in names if (column := rows.find(name)) and any(rows.texts(column))), None)
        for role, names in USUAL_NAMES.items()
    }
    arms = natural(set(rows.texts(found["arm"])) - {""}) if found["arm"] else []
    controls = [arm for arm in arms if _CONTROL.fullmatch(arm)]
    visits: list[str] = []
    ordered = False
    if found["visit"]:
        labels = rows.texts(found["visit"])
        order = visit_order(rows, labels, found["visit"])
        before = set(labels[rows.texts(flag) == "Y"]) if (flag := rows.find("ABLFL")) else set()
        skipped = re.compile(r"(?i)baseline|screening|unscheduled.*|end of .*|endpoint")
        visits = [v for v in order or natural(set(labels) - {""}) if v not in before and not skipped.fullmatch(v)]
        ordered = bool(order and visits)
    if censored := rows.find("CNSR"):  # ADaM's structure for a time to event.
        found |= {
            "outcome": rows.find("AVAL"),
            "censored": censored,
            "reason": rows.find("EVNTDESC") or rows.find("CNSDTDSC"),
        }
    elif found["outcome"] and (value := rows.find("AVAL")) and len(_values(rows, value)) == 2:
        found["outcome"] = value  # The change in a binary value has three values, and is no endpoint.
    return (
        found
        | _scale(_values(rows, found["outcome"]) if found["outcome"] else [])
        | {
            "columns": list(table.frame.columns),
            "where": inline_table(where) if where else None,
            "parameters": parameters,
            "arms": arms,
            "reference": reference or (controls[0] if len(controls) == 1 else None),
            "visits": visits,
            "ordered": ordered,
        }
    )


def _values(table: Table, column: str) -> list[str]:
    return natural(set(table.texts(column)) - {"", *MISSING_CODES})


def _scale(values: list[str]) -> dict[str, Any]:
    """Two values are binary, and a few words ordinal. A few numbers may be ordinal or a score, so the user is told."""
    few = 2 <= len(values) <= 10
    scale = "binary" if len(values) == 2 else "ordinal" if few and not all(map(numeral, values)) else "continuous"
    return {"scale": scale, "levels": list(evident_order(values)) if few else [], "values": values if few else []}
