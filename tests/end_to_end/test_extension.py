"""The shape of the code: what is added from outside runs through to the report, and names stay in their tables."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT, read_csv, simulated, write_plan, z_limit

from mi_toolkit.imputation.strategies import STRATEGIES

# In a process of its own, so that no other test sees the toys.
WITH_TOYS = "import halfway, independent, welch; from mi_toolkit.cli import main; main()"


def test_a_toy_strategy_model_and_analysis_run_through_to_the_report(tmp_path):
    frame = simulated(n=200, dropout=0.3)
    plan = write_plan(
        tmp_path,
        frame,
        imputations=400,
        model=[{"kind": "independent", "sd": 3.0}, {"kind": "mda"}],
        analysis=[{"kind": "welch", "subgroups": ["SEX"]}, {"kind": "ancova"}],
        scenario=[
            {"strategy": "halfway"},
            {"strategy": "j2r"},
            {"name": "On mda", "strategy": "halfway", "model": "mda"},
        ],
        tipping=[{"scenario": "HALFWAY", "deltas": {"Active": [0, 20]}}],
        output={"datasets": ["csv"]},
    )
    for arguments in (["run", plan, "--out", tmp_path / "out"], ["verify", tmp_path / "out"]):
        subprocess.run([sys.executable, "-c", WITH_TOYS, *arguments], cwd=Path(__file__).parent / "toys", check=True)
    last = frame[frame["WEEK"] == 12].groupby("TRT")["CHG"]
    gap, gone = last.mean()["Active"] - last.mean()["Placebo"], 1 - last.count()["Active"] / last.size()["Active"]
    rows = read_csv(tmp_path / "out/results.csv").query("analysis == 'welch' and visit == '12'").set_index("scenario")
    for name, kept in (("HALFWAY", 1 - gone / 2), ("J2R", 1 - gone)):
        assert rows["estimate"][name] == pytest.approx(kept * gap, abs=z_limit(2) * rows["mcse"][name])
    report = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert all(words in report for words in ("halfway to reference", "independent visits", "the mean gap for Active"))


def test_few_files_spell_a_strategy_and_few_lie_loose_among_the_models():
    names = set(STRATEGIES) - {"observed", "donors"}  # Those are words of plain English too.
    word = re.compile(f'"({"|".join(names)})"')
    sources = [path for package in ("mi_toolkit", "sas_compare") for path in (ROOT / package).rglob("*.py")]
    spelling = [path for path in sources if word.search(path.read_text(encoding="utf-8"))]
    assert 1 <= len(spelling) <= 6, spelling
    assert len(list((ROOT / "mi_toolkit/models").glob("*.py"))) <= 6
