"""What Windows would refuse, as far as that can be tried elsewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import simulated, write_plan

import mi_toolkit as mi
from mi_toolkit.pipeline.folder import checksums
from sas_compare.cli import main as sas_compare

NAMES = ["CON", "a:b", "a/b", "A?B", "nul.csv", "x.", "Aux ", "ß" * 300, "..", "com1"]


def assert_windows_takes(folder):
    paths = [path.relative_to(folder) for path in folder.rglob("*")]
    assert len({str(path).lower() for path in paths}) == len(paths)
    for path in paths:
        assert len(str(path)) < 140 and re.fullmatch(r"[\w.-]*\w", path.name, re.ASCII), path
        assert not re.match(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\.|$)", path.name), path


def test_file_names_made_from_labels(command, tmp_path):
    models = [{"kind": "monotone", "name": "PRN"}]
    scenarios = [{"name": name, "strategy": "mar"} for name in NAMES]
    plan = write_plan(
        tmp_path, simulated(), model=models, scenario=scenarios, output={"datasets": ["csv"], "draws": True}
    )
    mi.run(plan, tmp_path / "out/run", report=False)
    assert len(list((tmp_path / "out/run/imputed").iterdir())) == len(NAMES)
    assert command("program", plan, "--out", tmp_path / "out/sas", program=sas_compare).status == 0
    (tmp_path / "p.sas").write_text("proc mi data=d out=Con seed=1 nimpute=2; var BASE CHG; monotone reg; run;")
    arguments = [
        "replay",
        tmp_path / "p.sas",
        "--data",
        f"d={tmp_path / 'trial.csv'}",
        "--out",
        tmp_path / "out/replay",
    ]
    assert command(*arguments, program=sas_compare).status == 0
    assert_windows_takes(tmp_path / "out")


def test_a_workbook_that_is_open_leaves_the_earlier_results_whole(command, tmp_path, monkeypatch):
    out, replace = tmp_path / "out", os.replace
    mi.run(write_plan(tmp_path, simulated(), scenario=[{"strategy": "mar"}]), out)
    before = checksums(out)

    def locked(source, target):
        if out / "tables.xlsx" in (Path(source), Path(target)):
            raise PermissionError(13, "The file is being used by another process", str(source))
        replace(source, target)

    monkeypatch.setattr(os, "replace", locked)
    status, _, err = command("run", write_plan(tmp_path, seed=2), "--out", out, "--no-report")
    assert status == 2 and "Close tables.xlsx" in err and checksums(out) == before


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_console_and_a_locale_that_are_not_utf_8(tmp_path, encoding):
    plan = write_plan(tmp_path, simulated(arms=("Placebo", "60 µg ≥ 薬")), title="試験")
    environment = os.environ | {
        "PYTHONIOENCODING": encoding,
        "LC_ALL": "C",
        "PYTHONUTF8": "0",
        "PYTHONCOERCECLOCALE": "0",
    }
    arguments = ["run", plan, "--out", tmp_path / "out"] if encoding == "cp1252" else ["check", plan]
    printed = subprocess.check_output([sys.executable, "-m", "mi_toolkit", *arguments], env=environment).decode(
        encoding
    )
    assert r"\u2265" in printed and r"\u2500" not in printed
    assert encoding != "cp1252" or "60 µg ≥ 薬" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
