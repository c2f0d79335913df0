import codecs
import contextlib
import csv
import json
import unicodedata
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from helpers import KEYS, ROOT, refusal, shared, simulated, trial_of, write_plan
from hypothesis import given
from hypothesis import strategies as st

import mi_toolkit as mi


def write_dataset_json(frame, path):
    columns = [
        {"name": n, "label": f"{n} label", "dataType": "decimal" if frame[n].dtype.kind in "if" else "string"}
        for n in frame
    ]
    rows = [[None if pd.isna(value) else str(value) for value in row] for row in frame.itertuples(index=False)]
    meta = {"datasetJSONVersion": "1.1.0", "records": len(rows), "name": "ADQS", "columns": columns}
    objects = [meta, *rows] if path.suffix == ".ndjson" else [meta | {"rows": rows}]
    path.write_text("\n".join(map(json.dumps, objects)))


WRITERS = {
    "t.tsv": lambda frame, path: frame.to_csv(path, sep="\t", index=False),
    "five.xpt": lambda frame, path: pyreadstat.write_xport(frame, path, file_format_version=5),
    "eight.xpt": lambda frame, path: pyreadstat.write_xport(frame, path, file_format_version=8),
    "t.xlsx": lambda frame, path: frame.to_excel(path, index=False, startrow=2),
    "t.parquet": lambda frame, path: frame.to_parquet(path),
    "t.json": write_dataset_json,
    "t.ndjson": write_dataset_json,
}


def test_the_antidepressant_trial_gives_one_result_in_every_format(tmp_path):
    frame = pd.read_csv(shared("data/antidepressant.csv"), dtype={"POOLINV": str})
    keys = {"subject": "PATIENT", "arm": "THERAPY", "reference": "PLACEBO", "visit": "VISIT", "outcome": "CHANGE"}
    sections = {
        "model": [{"kind": "mda", "by_visit": ["BASVAL"], "common": ["GENDER", "POOLINV"]}],
        "analysis": [{"kind": "ancova", "covariates": ["BASVAL", "POOLINV"]}],
    }

    def results(name, data, frame=None):
        mi.run(write_plan(tmp_path, frame, keys | data, **sections), tmp_path / f"out-{name}", report=False)
        return (tmp_path / f"out-{name}/results.csv").read_bytes()

    expected = results("csv", {}, frame)
    for name, write in WRITERS.items():
        write(frame, tmp_path / name)
        assert results(name, {"file": name}) == expected, name
    wide = frame.pivot(index=["PATIENT", "THERAPY", "BASVAL", "GENDER", "POOLINV"], columns="VISIT", values="CHANGE")
    data = {"visit": None, "outcome": None, "wide": {str(visit): f"y{visit}" for visit in (7, 4, 5, 6)}}
    assert results("wide", data, wide.add_prefix("Y").reset_index()) == expected


def test_sas7bdat():
    """The file was written by R's haven 2.5.1, with a special missing value .A for subject 002."""
    keys = KEYS | {"arm": "trt01p", "visit": "avisitn"}
    trial = mi.Trial.from_file(ROOT / "tests/files/small.sas7bdat", **keys)
    assert trial.subjects.tolist() == ["001", "002", "007", "010"] and trial.visits == ("0", "4")
    np.testing.assert_array_equal(trial.outcome, [[0, 1.5], [-2, np.nan], [3, np.nan], [0.25, -1]])
    assert trial.columns.label("CHG") == "Change from Baseline"


def test_a_zero_in_a_transport_file_is_zero():
    keys = {"subject": "USUBJID", "arm": "TRT01PN", "reference": 0, "wide": {"1": "TRT01AN"}}
    trial = mi.Trial.from_file(shared("data/adsl.xpt"), **keys)
    assert trial.arms == ("0", "54", "81") and trial.outcome.min() == 0


FRAME = simulated(n=12, arms=("Placebo", "Médicament"), gaps=0.1)
EVENTS = pd.DataFrame({"USUBJID": ["002", "007"], "WEEK": [8, 4], "REASON": ["Céphalée", "Other, unknown"]})


def as_csv(frame, **options):
    return frame.to_csv(index=False, **{"lineterminator": "\n"} | options)


def with_lines(frame, change):
    return "\n".join(change(as_csv(frame).splitlines())).encode()


FORMS = {
    "bom": lambda f: codecs.BOM_UTF8 + as_csv(f).encode(),
    "utf-16": lambda f: as_csv(f).encode("utf-16"),
    "utf-16 with tabs": lambda f: as_csv(f, sep="\t", lineterminator="\r\n").encode("utf-16"),
    "utf-16 without a mark": lambda f: as_csv(f).encode("utf-16-le"),
    "cp1252": lambda f: as_csv(f).encode("cp1252"),
    "separate accents": lambda f: unicodedata.normalize("NFD", as_csv(f)).encode(),
    "semicolons and decimal commas": lambda f: as_csv(f, sep=";", decimal=",").encode(),
    "quoted decimal commas": lambda f: as_csv(f, decimal=",").encode(),
    "all quoted": lambda f: as_csv(f, quoting=csv.QUOTE_ALL).encode(),
    "spaces before quotes": lambda f: as_csv(f, quoting=csv.QUOTE_ALL).replace('","', '", "').encode(),
    "stray spaces": lambda f: as_csv(f, sep="|").replace("|", " | ").encode(),
    "crlf": lambda f: as_csv(f, lineterminator="\r\n").encode(),
    "cr": lambda f: as_csv(f, lineterminator="\r").encode(),
    "title rows": lambda f: with_lines(f, lambda lines: ["Study 12; listing", "Sorted by,USUBJID", "", *lines]),
    "separator line": lambda f: ("sep=;\n" + as_csv(f, sep=";")).encode(),
    "empty rows": lambda f: with_lines(f, lambda lines: [*lines[:2], "", "  ", *lines[2:], ",,", "", ""]),
    "trailing separator": lambda f: with_lines(f, lambda lines: [line + "," for line in lines]),
    "no trailing separators": lambda f: with_lines(f, lambda lines: [line.rstrip(",") for line in lines]),
    "lower-case names": lambda f: as_csv(f.rename(columns=str.lower)).encode(),
    "whole numbers with a point": lambda f: as_csv(f.astype({"WEEK": float})).encode(),
    "typographic minus": lambda f: as_csv(f).replace("-", "\u2212").encode(),
    "row names from R": lambda f: f.to_csv(na_rep="NA").encode(),
    **{f"missing as {code}": lambda f, code=code: as_csv(f, na_rep=code).encode() for code in (".", "NA", ".A", ".Z")},
}


def content(trial):
    base = trial.columns.covariate("BASE", "").values
    return repr([item.tolist() for item in (trial.subjects, trial.arm, trial.outcome, trial.event, trial.reason, base)]
                + [trial.arms, trial.visits])  # fmt: skip


@pytest.mark.parametrize("form", FORMS)
def test_data_and_events_as_people_save_them(tmp_path, form):
    (tmp_path / "t.csv").write_bytes(FORMS[form](FRAME))
    (tmp_path / "e.csv").write_bytes(FORMS[form](EVENTS))
    trial = mi.Trial.from_file(tmp_path / "t.csv", events=tmp_path / "e.csv", reason="REASON", **KEYS)
    assert content(trial) == content(trial_of(FRAME, events=EVENTS, reason="REASON"))
    assert any(note.warning for note in trial.notes) == (form in ("cp1252", "no trailing separators"))


def read(path, content=None, **keys):
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return mi.Trial.from_file(path, **KEYS | keys)


@pytest.mark.parametrize(("arm", "encoding"), [("Препарат", "cp1251"), ("実薬群", "cp932"), ("试验组", "gbk")])
def test_another_code_page_needs_its_name(tmp_path, arm, encoding):
    saved = as_csv(FRAME.replace("Médicament", arm)).encode(encoding)
    assert "encoding =" in refusal(read, tmp_path / "t.csv", saved)
    assert read(tmp_path / "t.csv", encoding=encoding).arms == ("Placebo", arm)


def test_a_mark_that_may_separate_thousands_needs_the_plan(tmp_path):
    frame = FRAME.drop(columns="BASE").assign(CHG="1,234")
    assert 'decimal = ","' in refusal(read, tmp_path / "t.csv", as_csv(frame))
    assert read(tmp_path / "t.csv", decimal=",").outcome[0, 0] == 1.234
    assert 'decimal = "."' in refusal(read, tmp_path / "t.csv", as_csv(frame.assign(CHG="1.234"), sep=";"))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("001,Placebo,20,F,4,<5", 'column CHG, row 2: "<5"'),
        ("001,Placebo,20,F,4,inf", "column CHG, row 2"),
        ('001,Placebo,20,F,4,"1,5"', "decimal mark"),
        ("001,Placebo,20,F,4,1,5", "row 2: there is a value to the right"),
        ('001,Placebo,20,"F,4,1', "quotation mark"),
        (",,,,,99", "row 2: USUBJID is empty"),
        ("001,placebo,20,F,4,1", "TRT has more than one value"),
    ],
)
def test_a_bad_row_is_named(tmp_path, line, words):
    assert words in refusal(read, tmp_path / "t.csv", with_lines(FRAME, lambda lines: [lines[0], line, *lines[2:]]))


@pytest.mark.parametrize("name", ["t.csv", *WRITERS, "t.sas7bdat", "t.doc"])
@pytest.mark.parametrize("junk", [b"", b"\x00\x01junk\xff" * 80])
def test_a_damaged_file_is_named(tmp_path, name, junk):
    assert name in refusal(read, tmp_path / name, junk)


@pytest.mark.parametrize("name", ["five.xpt", "t.xlsx", "t.parquet", "t.json"])
def test_a_file_that_is_cut_short_is_refused(tmp_path, name):
    WRITERS[name](FRAME, tmp_path / name)
    assert name in refusal(read, tmp_path / name, (tmp_path / name).read_bytes()[:-101])


def test_a_transport_file_in_a_windows_code_page(tmp_path):
    WRITERS["five.xpt"](FRAME.replace("Médicament", "M?dicament"), tmp_path / "t.xpt")
    trial = read(tmp_path / "t.xpt", (tmp_path / "t.xpt").read_bytes().replace(b"M?d", b"M\xe9d"))
    assert trial.arms[1] == "Médicament" and trial.notes[0].warning


def test_sheets_formats_and_formulas(tmp_path):
    path = tmp_path / "t.xlsx"
    with pd.ExcelWriter(path) as writer:
        pd.DataFrame({"About": ["notes"]}).to_excel(writer, sheet_name="Notes", index=False)
        FRAME.astype({"USUBJID": int}).to_excel(writer, sheet_name="Data", index=False)
        EVENTS.to_excel(writer, sheet_name="ICE", index=False)
        for (cell,) in writer.book["Data"]["A2:A37"]:
            cell.number_format = "000"
    trial = read(path, events={"path": path, "sheet": "ice"}, reason="REASON")
    assert content(trial) == content(trial_of(FRAME, events=EVENTS, reason="REASON"))
    book = openpyxl.load_workbook(path)
    book.copy_worksheet(book["Data"])["F2"] = "=1+1"
    book.save(path)
    assert 'sheet = "Data"' in refusal(read, path)
    assert "cell F2" in refusal(read, path, sheet="Data Copy")


def test_limits_on_files(tmp_path):
    with zipfile.ZipFile(tmp_path / "t.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(260_000_000))
    assert "unpacks to 260 MB; the limit is 250" in refusal(read, tmp_path / "t.xlsx")
    with (tmp_path / "t.csv").open("wb") as file:
        file.truncate(2_100_000_000)
    assert "the limit is 2,000" in refusal(read, tmp_path / "t.csv")


CELLS = st.sampled_from(
    ["", ".", "NA", "1", "2", "4", "007", "1,5", "-0", "1e999", "Placebo", "Active", "Week 8", '"', "é", "\0"]
)


@given(
    st.lists(st.tuples(st.integers(0, 36), st.integers(0, 5), CELLS), max_size=5),
    st.sampled_from(",;\t"),
    st.integers(0, 37),
)
def test_any_table_gives_a_trial_or_our_own_error(tmp_path_factory, changes, delimiter, rows):
    cells = [line.split(",") for line in as_csv(FRAME).splitlines()]
    for row, column, text in changes:
        cells[row][column] = text
    text = "\n".join(delimiter.join(line) for line in cells[: 37 - rows])
    with contextlib.suppress(mi.InputError):
        trial = read(tmp_path_factory.getbasetemp() / "any.csv", text)
        assert len(trial.to_frame()) == trial.outcome.size
        mi.MDA(by_visit=["BASE"], common=["SEX"]).prepare(trial, trial.outcome)


@given(
    st.sampled_from(list(FRAME)),
    st.lists(CELLS | st.none() | st.floats() | st.booleans() | st.dates() | st.just([1]), min_size=1, max_size=4),
)
def test_any_frame_gives_a_trial_or_our_own_error(column, values):
    with contextlib.suppress(mi.InputError):
        trial = trial_of(FRAME.assign(**{column: pd.Series(values * 36)[:36]}))
        assert len(trial.to_frame()) == trial.outcome.size
        mi.Ancova(["BASE", "SEX"]).check(trial)
