"""Tables with a row for each subject -> `Counts` or `Times`."""

import dataclasses
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mi_toolkit.core import limits
from mi_toolkit.core.arrays import Floats, Mask
from mi_toolkit.core.errors import InputError, Note, Problems, counted, listing, quoted, warning
from mi_toolkit.core.labels import lookalikes
from mi_toolkit.data import selection
from mi_toolkit.data.columns import Columns
from mi_toolkit.data.enrolment import enrol
from mi_toolkit.data.followup import Counts, FollowUp, Times
from mi_toolkit.data.names import Names
from mi_toolkit.data.scales import check_logs
from mi_toolkit.data.spec import COUNT, Data, Event
from mi_toolkit.data.subjects import one_label_each
from mi_toolkit.data.table import Table

_MEANS_CENSORED = re.compile(r"(?i).*(cnsr|cens).*").fullmatch
_MEANS_EVENT = re.compile(r"(?i).*(stat|status|event|evnt|death|dead|died)(fl|fn|n)?").fullmatch


@dataclass(frozen=True)
class _Reader:
    columns: Columns
    problems: Problems

    def numbers(self, name: str, key: str) -> Floats:
        """Each subject's, from the rows if they have the column, or else from the subjects file."""
        columns, values = self.columns, np.full(len(self.columns.subjects), np.nan)
        columns.resolve(name, key)
        for table, column in columns.holders(name):
            own = table.numbers(column)
            places = columns.row_subject if table is columns.rows else np.arange(len(values))
            values[places[~np.isnan(own)]] = own[~np.isnan(own)]
        return values

    def refuse(self, wrong: Mask, fault: str, remedy: str = "Correct the data.") -> None:
        if wrong.any():
            self.problems.add(
                f"{self.columns.rows.name}: {fault} for subjects {listing(self.columns.subjects[wrong])}. {remedy}"
            )

    def whole(self, name: str, key: str) -> Floats:
        values = self.numbers(name, key)
        self.refuse(
            (values < 0) | (values % 1 > 0),
            f"{name} is negative or not a whole number",
            "Give the number of events, and not a rate.",
        )
        limits.EVENTS.check(np.nanmax([0, *values]), f"A subject's {name} has", "Model it as continuous.")
        return values

    def duration(self, name: str, key: str) -> Floats:
        values = self.numbers(name, key)
        self.refuse(values < 0, f"{name} is negative", "Correct it: time counts from randomization.")
        return values


def _counts(read: _Reader, spec: Data) -> dict[str, Floats]:
    count = read.whole(str(spec.outcome), "outcome")
    time = read.duration(spec.exposure, "exposure") if spec.exposure else 1.0 * ~np.isnan(count)
    read.refuse(
        np.isnan(count) & (time > 0),
        f"{spec.outcome} is empty though {spec.exposure} is above zero",
        "Enter 0 if there was no event, or set the exposure to 0 if nothing is known.",
    )
    read.refuse((count > 0) & ~(time > 0), f"{spec.exposure} is zero or empty though there are events")
    read.refuse(
        (count == 0) & np.isnan(time), f"{spec.exposure} is empty", "Enter the time observed, or 0 if there was none."
    )
    count, time = np.nan_to_num(count), np.nan_to_num(time)
    off_count, off_time = np.zeros((2, len(count)))
    if off := spec.off_treatment:
        off_count, off_time = read.whole(off.outcome, "off_treatment"), read.duration(off.exposure, "off_treatment")
        read.refuse(
            np.isnan(off_count) & (off_time > 0),
            f"{off.outcome} is empty though {off.exposure} is above zero",
            "Enter 0 if there was no event.",
        )
        off_count, off_time = np.nan_to_num(off_count), np.nan_to_num(off_time)
        parts = (
            f"{off.outcome} and {off.exposure} are parts of {spec.outcome} and {spec.exposure}, which must include "
            "them."
        )
        read.refuse(
            (off_count > count) | (off_time > time * (1 + 1e-9)), "the part off treatment exceeds the whole", parts
        )
        empty = ((off_count > 0) & (off_time == 0)) | ((count > off_count) & (off_time >= time))
        read.refuse(empty, "a period on or off treatment has events and no time", parts)
    return {"outcome": count, "time": time, "off_outcome": off_count, "off_time": np.minimum(off_time, time)}


def _times(read: _Reader, spec: Data) -> dict[str, Floats]:
    name = str(spec.status or spec.censored)
    time, code = (
        read.duration(str(spec.outcome), "outcome"),
        read.numbers(name, "status" if spec.status else "censored"),
    )
    if spec.status and _MEANS_CENSORED(name):
        raise InputError(
            f"status takes 1 as an event, but a column called {name} is usually 1 for a censored time. If it is, "
            f'write censored = "{name}". If it is not, rename the column.'
        )
    if spec.status:
        read.refuse(
            ~np.isin(np.nan_to_num(code), (0, 1)),
            f"{name} is neither 0 nor 1",
            "Code an event as 1, and a censored time as 0.",
        )
    else:
        read.refuse(
            (code < 0) | (code % 1 > 0),
            f"{name} is negative or not a whole number",
            "Code an event as 0, and a censored time as 1 or more.",
        )
    event = code == bool(spec.status)
    read.refuse(
        np.isnan(time) != np.isnan(code),
        f"only one of {spec.outcome} and {name} is empty",
        "Give both, or neither for a subject who was never followed.",
    )
    if not event.any():
        raise InputError(
            f"{name} is never {int(bool(spec.status))}, so nobody has an event. Check its coding: censored is 0 for "
            "an event, and status is 1."
        )
    return {"outcome": 1.0 * event, "time": np.nan_to_num(time), "censoring": np.where(code > 0, code, 1.0)}


def _planned(read: _Reader, spec: Data, arrays: dict[str, Floats]) -> Floats:
    time = arrays["time"]
    if spec.planned is None:
        known = spec.scale == COUNT and not spec.exposure
        return np.ones(len(time)) if known else time
    if not isinstance(spec.planned, str):
        return np.full(len(time), spec.planned)
    planned, needed = read.numbers(spec.planned, "planned"), (arrays["outcome"] == 0) | (spec.scale == COUNT)
    read.refuse(
        needed & ~(planned > 0),
        f"{spec.planned} is empty or not above zero",
        "Give the time at which follow-up would have ended.",
    )
    return np.where(np.isnan(planned), time, planned)


def _notes(trial: FollowUp) -> Iterator[Note]:
    spec, time, planned = trial.spec, trial.time, trial.planned
    name = spec.exposure if spec.scale == COUNT else spec.outcome

    def who(subjects: Mask) -> str:
        return f"{counted(subjects.sum(), 'subject')} ({trial.named(subjects)})"

    if (beyond := time > planned * (1 + 1e-9)).any():
        text = f"{name} exceeds planned for {who(beyond)}. All of it is analysed, and nothing is imputed for them."
        far = bool((time > 1.25 * planned).any())
        yield Note(text + " Check that the two have the same unit, or cut the data at the planned time." * far, far)
    if (time < planned / 2).all():
        yield warning(f"Nobody's {name} reaches half of planned. Check that the two have the same unit.")
    if (instant := (time == 0) & (trial.outcome > 0)).any():
        yield Note(f"The event is at time zero for {who(instant)}. It counts as the earliest, as in SAS.")
    if (unseen := (time == 0) & ~instant).any():
        lost = bool((unseen & ~trial.unfinished).any())
        fate = (
            "They add nothing to any analysis. To impute them, give planned in [data]."
            if lost
            else "They count only where their follow-up is imputed."
        )
        yield Note(f"There is no follow-up for {who(unseen)}. {fate}", lost)
    if spec.censored and _MEANS_EVENT(spec.censored) and not _MEANS_CENSORED(spec.censored):
        yield warning(
            f'censored takes {spec.censored} = 0 as the event. If 1 is the event, write status = "{spec.censored}" '
            "instead."
        )
    if spec.scale != COUNT and spec.better == "lower":
        yield Note(
            'better is "lower", so an early event is good, as for a recovery, and a hazard ratio above 1 is a benefit.'
        )
    for group in lookalikes(set(trial.reason)):
        yield warning(f"The similar reasons {quoted(group)} are taken as different.")


def read_follow_up(spec: Data, declared: Sequence[Event], files: Mapping[str, Table]) -> FollowUp:
    if declared or "events" in files:
        raise InputError(
            f'with scale = "{spec.scale}" there is no [[event]] and no events table. Derive the outcome and its time '
            "as "
            "the estimand says, and name why follow-up ended with reason in [data]."
        )
    problems = Problems()
    spec, subjects, arms, arm, rows, owner, population, _, left_out, baseline, notes = enrol(spec, files, problems)
    with problems.catching():
        selection.check_repeats(rows, subjects[owner], None, owner, spec.where, str(spec.outcome))
    problems.raise_any()
    columns = Columns(spec, subjects, ("",), rows, owner, 0 * owner, population, left_out)
    named: dict[str, Any] = {
        key: columns.resolve(name, key) for key in ("exposure", "censored", "status") if (name := getattr(spec, key))
    }
    columns = dataclasses.replace(columns, spec=(spec := dataclasses.replace(spec, **named)))
    read, counts = _Reader(columns, problems), spec.scale == COUNT
    arrays: dict[str, Any] = (_counts if counts else _times)(read, spec)
    arrays["planned"] = _planned(read, spec, arrays)
    with problems.catching():
        columns.check_named()
        check_logs(columns, arrays["outcome"])
        if spec.baseline:
            columns.covariate(spec.baseline, "baseline")
    problems.raise_any()
    reason = one_label_each(spec.reason, subjects, baseline) if spec.reason else np.full(len(arm), "", dtype=object)
    trial = (Counts if counts else Times)(
        spec=spec, subjects=subjects, arms=arms, arm=arm, columns=columns, reason=reason, logged=True,
        names=Names(multiplied="event rate" if counts else "hazard"), **arrays,
    )  # fmt: skip
    notes += selection.derived_rows_warning(rows, np.ones(len(rows), dtype=bool))
    return dataclasses.replace(trial, reading_notes=(*notes, *_notes(trial)))
