import datetime

import numpy as np
import pandas as pd
import pytest
from helpers import refusal, shared

import mi_toolkit as mi
from mi_toolkit.reporting.accounting import event_list

KEYS = {"subject": "ID", "one_group": True, "visit": "WEEK", "outcome": "Y", "date": "ADT", "start": "DAY1"}
PLANNED = {"4": 29, "8": 57, "12": 85}


def day(number):
    return None if number is None else (datetime.date(2024, 1, 1) + datetime.timedelta(number - 1)).isoformat()


def trial(assessed, stop, event=None, files=(), **keys):
    """Subject A is assessed on these study days, or not at all where None. Subject B has no event."""
    days = [*assessed, 29, 57, 85]
    rows = pd.DataFrame({"ID": list("AAABBB"), "WEEK": [4, 8, 12] * 2, "ADY": days, "ADT": list(map(day, days))})
    rows = rows.assign(Y=rows["ADY"] / 10, TARGET=[29, 57, 85] * 2)
    subjects = pd.DataFrame({"ID": ["A", "B"], "DAY1": day(1), "STOP": [stop, None], "FL": ["Y", "N"]})
    sections = [{"name": "Stop", "date": "STOP", **(event or {})}, *files]
    return mi.Trial.from_frame(rows, subjects=subjects, event=sections, **{**KEYS, "visit_days": PLANNED, **keys})


def first_visits(found):
    return list(event_list(found)[["event", "visit"]].itertuples(index=False, name=None))


@pytest.mark.parametrize(
    ("assessed", "stop", "grace", "expected"),
    [
        ([29, 57, 85], 57, 0, [("Stop", "12")]),  # The day itself is before.
        ([29, 57, 85], 56, 0, [("Stop", "8")]),
        ([29, 60, 85], 57, 3, [("Stop", "12")]),
        ([29, 57, 85], 57, -1, [("Stop", "8")]),
        ([29, 57, 85], 85, 0, [("Stop", "")]),
        ([29, None, None], 56, 0, [("Stop", "8")]),  # Planned for day 57.
        ([29, None, None], 57, 0, [("dropout", "8"), ("Stop", "12")]),
        ([29, None, None], 90, 0, [("dropout", "8"), ("Stop", "")]),
        ([29, None, 55], 56, 0, [("Stop", "")]),  # An unaffected outcome follows the missed visit.
        ([70, None, None], 60, 0, [("Stop", "4")]),  # The missed visit follows an affected outcome.
        ([29, None, 85], 60, 0, [("Stop", "12")]),
        ([None, None, None], 1, 0, [("Stop", "4")]),
    ],
)
@pytest.mark.parametrize(("date", "as_day"), [("ADT", False), ("ADY", False), ("ADT", True), ("ADY", True)])
def test_the_first_affected_visit(assessed, stop, grace, expected, date, as_day):
    found = trial(assessed, stop if as_day else day(stop), {"grace": grace}, date=date, visit_days="TARGET")
    assert first_visits(found) == expected
    assert event_list(found).query("event == 'Stop'")[["date", "day"]].to_numpy().tolist() == [[day(stop), stop]]


@pytest.mark.parametrize(
    "spelled",
    [
        "2024-02-25", "2024-02-25T23:59", "2024-02-25 08:00:00", "2024/02/25", "25FEB2024", "25feb2024:10:00:00",
        "25-Feb-24", "Feb 25, 2024", "25 February 2024", "25/02/2024", "2/25/2024 1:00 PM", "25.02.2024", 23431, 45347,
        20240225, 23431 * 86400 + 3600, datetime.date(2024, 2, 25), pd.Timestamp("2024-02-25 13:00"),
    ],
)  # fmt: skip
def test_spellings_of_a_date(spelled):
    assert event_list(trial([29, 57, 85], spelled))["date"].tolist() == ["2024-02-25"]


@pytest.mark.parametrize(
    ("spelled", "key", "value", "date"),
    [
        ("03/02/2024", "date_order", "dmy", "2024-02-03"),
        ("03/02/2024", "date_order", "mdy", "2024-03-02"),
        ("24/02/25", "date_order", "ymd", "2024-02-25"),
        ("2024-02", "partial_dates", "earliest", "2024-02-01"),
        ("2024-02-UN", "partial_dates", "latest", "2024-02-29"),
        ("UNFEB2024", "partial_dates", "latest", "2024-02-29"),
        ("2024---15", "partial_dates", "latest", "2024-12-31"),
    ],
)
def test_an_unclear_date_names_the_subjects_and_the_key_that_settles_it(spelled, key, value, date):
    message = refusal(trial, [29, 57, 85], spelled)
    assert "subjects A" in message and key in message
    assert event_list(trial([29, 57, 85], spelled, **{key: value}))["date"].tolist() == [date]


@pytest.mark.parametrize(
    ("assessed", "stop", "event", "keys", "words"),
    [
        ([29, 57, 85], "2024-02-30", {}, {}, "is not a date"),
        ([29, 57, 85], "ongoing", {}, {}, "is not a date"),
        ([29, 57, 85], "2023-02-25", {}, {}, "before day 1"),
        ([29, 57, 85], "2042-02-25", {}, {}, "many years"),
        ([29, 57, 85], 12.5, {}, {}, "whole study day"),
        ([29, 57, 85], None, {"where": {"FL": "Y"}}, {}, "no STOP"),
        ([29, -300, 85], day(60), {}, {}, "dated before day 1"),
        ([70, 57, 85], day(60), {}, {}, "at a later visit"),
        ([29, None, None], day(60), {}, {"visit_days": None}, "visit_days"),
        ([29, None, None], day(60), {}, {"start": None}, "start"),
    ],
)
def test_a_bad_date_names_the_subjects(assessed, stop, event, keys, words):
    message = refusal(trial, assessed, stop, event, **keys)
    assert words in message and "subjects A" in message


def test_a_file_of_events_gives_each_subjects_earliest():
    rows = pd.DataFrame(
        {"ID": list("ABBB"), "DT": list(map(day, (5, 70, 40, 10))), "CAT": list("XRRX"), "WHY": list("abcd")}
    )
    rescue = {"name": "Rescue", "date": "DT", "file": rows, "where": {"CAT": "R"}, "reason": "WHY"}
    found = event_list(trial([29, 57, 85], None, files=[rescue]))
    assert found[["subject", "reason", "visit", "observed_after"]].to_numpy().tolist() == [["B", "c", "8", 2]]
    assert "subjects B" in refusal(
        trial, [29] * 3, None, files=[rescue | {"file": rows.assign(DT=rows["DT"].mask(rows["WHY"] == "b"))}]
    )
    assert 'Did you mean "R"' in refusal(trial, [29, 57, 85], None, files=[rescue | {"where": {"CAT": "r"}}])
    assert "lacks: C" in refusal(trial, [29, 57, 85], None, files=[rescue | {"file": rows.replace({"A": "C"})}])


def test_wide_data_have_a_date_for_each_visit():
    rows = pd.DataFrame({"ID": ["A", "B"], "Y1": 1.0, "Y2": [2.0, 3.0], "D1": 10, "D2": [20, 30], "STOP": 25})
    keys = {
        "subject": "ID",
        "one_group": True,
        "wide": {"1": "Y1", "2": "Y2"},
        "event": {"name": "Stop", "date": "STOP"},
    }
    assert mi.Trial.from_frame(rows, date={"1": "D1", "2": "D2"}, **keys).event.tolist() == [2, 1]
    assert "a table" in refusal(mi.Trial.from_frame, rows, date="D1", **keys)


@pytest.mark.parametrize(("grace", "expected"), [(0, 105), (3, 83)])
def test_the_cdisc_pilot(grace, expected):
    where = {"EFFFL": "Y", "ANL01FL": "Y", "DTYPE": ""}
    keys = {"subject": "USUBJID", "arm": "TRT01P", "reference": "Placebo", "visit": "AVISIT", "outcome": "AVAL"}
    keys |= {"date": "ADT", "start": "TRTSDT", "visit_days": "AWTARGET", "where": where}
    event = mi.Event(name="Stop", date="TRTEDT", grace=grace, where={"DISCONFL": "Y"} if grace else {})
    pilot = mi.Trial.from_file(shared("data/adqscibc.xpt"), subjects=shared("data/adsl.xpt"), event=[event], **keys)
    imputed = mi.impute(mi.fit(pilot, mi.MDA(), draws=2, seed=1), "mar", on={"Stop": {"handling": "hypothetical"}})
    assert pilot.observed.sum() == 535 and np.sum(imputed.to_frame(slice(1))["IMPSTAT"] == "SET ASIDE") == expected
