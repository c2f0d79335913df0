import hashlib
import io
import json
import os
import shutil
import subprocess
import sys
import tomllib

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, read_csv, shared, simulated, toml, trial_of, write_plan
from rich.console import Console

import mi_toolkit as mi
from mi_toolkit.core.progress import showing_progress

TABLES = ("results.csv", "estimates.csv", "posterior.csv")


def test_the_antidepressant_plan_runs_as_it_stands(command, tmp_path):
    status, out, _ = command("run", shared("plans/antidepressant.toml"), "--out", tmp_path)
    assert status == 0 and "DRUG vs PLACEBO" in out and "MAR + 3" in out
    expected = {
        "results.csv": "scenario analysis visit parameter arm versus estimate se df lower upper "
        "p_value fmi mcse imputations",
        "estimates.csv": "scenario analysis visit parameter arm versus imputation estimate se df",
        "posterior.csv": "model parameter mean sd lower upper rhat ess",
    }
    for name, columns in expected.items():
        assert list(read_csv(tmp_path / name))[: len(columns.split())] == columns.split()
    assert set(read_csv(tmp_path / "results.csv")["visit"]) == {"4", "5", "6", "7"}
    assert json.loads((tmp_path / "manifest.json").read_text())["warnings"] == []


def test_agreement_with_the_five_macros(tmp_path):
    keys = tomllib.loads(shared("plans/antidepressant.toml").read_text())
    keys["data"]["file"] = shared("data/antidepressant.csv").as_posix()
    (tmp_path / "plan.toml").write_text(toml(keys | {"imputations": 20_000}))
    ours = mi.run(tmp_path / "plan.toml").to_frame().query("visit == '7' and versus != ''").set_index("scenario")
    for sas in pd.read_csv(shared("reference/sas_five_macros.csv")).itertuples():
        assert ours["estimate"][sas.strategy.upper()] == pytest.approx(sas.estimate, abs=0.025)
        assert ours["se"][sas.strategy.upper()] == pytest.approx(sas.se, abs=0.015)


def test_results_do_not_depend_on_order_jobs_or_other_scenarios(command, tmp_path):
    frame = simulated(gaps=0.1)
    events = pd.DataFrame({"USUBJID": ["002", "005"], "WEEK": [8, 4]})

    def tables(name, frame, *flags, **sections):
        plan = write_plan(tmp_path / name, frame, {"events": "events.csv"}, **sections)
        events.to_csv(tmp_path / name / "events.csv", index=False)
        assert command("run", plan, "--out", tmp_path / name, "--no-report", *flags).status == 0
        return [(tmp_path / name / table).read_text() for table in TABLES]

    first = tables("first", frame, "--jobs", 1)
    assert tables("jobs", frame, "--jobs", 3) == first
    assert tables("shuffled", frame.sample(frac=1, random_state=1).iloc[:, ::-1]) == first
    assert tables("absent", frame[frame["CHG"].notna() | (frame["WEEK"] == 4)]) == first
    more = tables("more", frame, scenario=[{"strategy": name} for name in ("cr", "mar", "j2r")])
    assert [line for line in more[0].splitlines() if not line.startswith('"CR"')] == first[0].splitlines()
    assert tables("seed", frame, seed=2) != first


def test_the_library_and_the_plan_agree(tmp_path):
    frame = simulated(gaps=0.1)
    planned = mi.run(write_plan(tmp_path, frame), tmp_path / "out", report=False)
    posterior = mi.fit(trial_of(frame), mi.MDA(by_visit=["BASE"], common=["SEX"]), draws=20, seed=1)
    verbs = mi.pool(mi.analyze(mi.impute(posterior, "j2r"), mi.Ancova(["BASE"])))
    pd.testing.assert_frame_equal(planned.pooled[1].to_frame(), verbs.to_frame(), check_exact=True)
    assert read_csv(tmp_path / "out/results.csv")["se"].tolist() == planned.to_frame()["se"].tolist()
    assert len(planned.fits) == 1
    assert "Active" in repr(verbs) and "rhat" in repr(posterior) and "60 subjects" in repr(posterior.trial)


def test_the_imputed_datasets_are_what_was_analysed(tmp_path):
    scenario = {"name": "J2R - 1/2", "strategy": "j2r", "delta": {"Active": -0.5}}
    frame = simulated().dropna().assign(SITE="006")
    plan = write_plan(tmp_path, frame, scenario=[scenario], output={"datasets": ["csv"]})
    table = mi.run(plan, tmp_path / "out", report=False).to_frame()
    stacked = pd.read_csv(tmp_path / "out/imputed/j2r_minus_1_2.csv", dtype={"USUBJID": str, "SITE": str})
    assert len(stacked) == 20 * 180 and stacked["_Imputation_"].max() == 20
    assert stacked["USUBJID"][0] == "001" and set(stacked["SITE"]) == {"006"} and stacked["BASE"].notna().all()
    assert set(stacked.loc[(stacked["TRT"] == "Active") & (stacked["IMPFL"] == "Y"), "IMPDELTA"]) == {-0.5}
    last = stacked[stacked["WEEK"] == 12]
    x = np.column_stack([np.ones(len(last)), last["TRT"] == "Active", last["BASE"]])
    assert np.linalg.lstsq(x, last["CHG"])[0][1] == pytest.approx(table["estimate"].iloc[-1])


def test_the_manifest_records_inputs_outputs_and_defaults(tmp_path):
    mi.run(write_plan(tmp_path, simulated()), tmp_path / "out", report=False)
    manifest = json.loads((tmp_path / "out/manifest.json").read_text())
    files = {entry["path"]: entry["sha256"] for entry in manifest["inputs"].values()} | manifest["outputs"]
    assert set(files) == {"../plan.toml", "../trial.csv", "events.csv", "accounting.csv", *TABLES}
    assert all(hashlib.sha256((tmp_path / "out" / name).read_bytes()).hexdigest() == files[name] for name in files)
    assert manifest["plan"]["alpha"] == 0.05 and manifest["plan"]["model"][0]["covariance"] == "shared"
    assert manifest["fits"][0]["chains"] == 4 and manifest["versions"]["numpy"] == np.__version__


def test_non_inferiority_from_the_plan(command, tmp_path):
    analysis = {"kind": "ancova", "null": 2, "alternative": "less"}
    plan = write_plan(tmp_path, simulated(), analysis=[analysis], alpha=0.025)
    out = command("run", plan, "--out", tmp_path, "--no-report").out
    row = read_csv(tmp_path / "results.csv").iloc[-1]
    assert "less than 2" in out and row["lower"] == -np.inf
    assert row["t"] == pytest.approx((row["estimate"] - 2) / row["se"])


def test_long_work_shows_a_bar():
    screen = io.StringIO()
    with showing_progress(Console(file=screen, force_terminal=True)):
        mi.fit(trial_of(simulated()), mi.MDA(name="[bold]"), seed=1)
    assert "Fitting [bold]" in screen.getvalue()


def test_the_demo_keeps_an_edited_plan(command, tmp_path):
    assert command("demo", "--out", tmp_path, "--no-report").status == 0
    edited = (tmp_path / "plan.toml").read_text().replace("imputations = 200", "imputations = 10")
    (tmp_path / "plan.toml").write_text(edited)
    assert "is kept" in command("demo", "--out", tmp_path, "--no-report").out
    assert set(read_csv(tmp_path / "results/results.csv")["imputations"]) == {10}


def test_help_imports_nothing_heavy():
    code = "import sys, mi_toolkit.cli; print({'numpy', 'pandas', 'numba', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_an_installed_wheel_runs_the_demo_from_an_empty_folder(tmp_path):
    pip, offline = [sys.executable, "-m", "pip", "-q"], ["--no-deps", "--no-build-isolation"]
    subprocess.run([*pip, "wheel", *offline, "-w", tmp_path, ROOT], check=True)
    subprocess.run([*pip, "install", *offline, "--target", tmp_path / "site", *tmp_path.glob("*.whl")], check=True)
    (tmp_path / "empty").mkdir()
    where = {"cwd": tmp_path / "empty", "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}, "check": True}
    located = f"import mi_toolkit.core.templates as t; assert t.TEMPLATES.is_relative_to({str(tmp_path)!r})"
    subprocess.run([sys.executable, "-c", located], **where)
    where["env"].pop("NUMBA_CACHE_DIR", None)
    for compiles in (1, 0):
        done = subprocess.run([tmp_path / "site/bin/mi-toolkit", "demo"], capture_output=True, text=True, **where)
        assert done.stderr.count("Compiling the numerical code") == compiles
    assert len(read_csv(tmp_path / "empty/mi-toolkit-demo/results/results.csv")) > 0
    subprocess.run([tmp_path / "site/bin/sas-compare", "program", "mi-toolkit-demo/plan.toml", "--out", "sas"], **where)
    assert (tmp_path / "site/mi_toolkit/validation/cases/sas.toml").exists()


def test_the_demo_has_a_binary_and_an_ordinal_example(command, tmp_path):
    status, out, _ = command("demo", "--out", tmp_path, "--example", "all", "--no-report")
    assert status == 0 and "Warning" not in out
    assert "risk_ratio" in set(read_csv(tmp_path / "results-binary/results.csv")["parameter"])
    assert "odds_ratio" in set(read_csv(tmp_path / "results-ordinal/results.csv")["parameter"])


def test_every_binary_model_side_by_side_on_the_nimh_trial(command, tmp_path):
    kinds, quick = (
        ["mvp", "probit-nmar", "shrinkage-tilt", "sequential-logistic", "logit-selection"],
        {"chains": 2, "burn_in": 50, "thin": 1},
    )
    variants = {"MAR": {"strategy": "mar"}, "J2R": {"strategy": "j2r"}, "CR": {"strategy": "cr"}}
    variants |= {"delta": {"strategy": "mar", "delta": {"1": 1}}, "MNAR": {"strategy": "mnar"}}
    scenarios = [
        keys
        | {"name": f"{kind} {name}", "model": kind}
        | ({"tilt": {"0": 1, "1": 1}} if (kind, name) == ("shrinkage-tilt", "MNAR") else {})
        for kind in kinds
        for name, keys in variants.items()
        if (kind, name) != ("mvp", "MNAR")
    ]
    data = {"file": str(shared("data/nimh_schizophrenia.csv")), "subject": "id", "arm": "tx", "reference": 0}
    data |= {"visit": "week", "outcome": "imps79b", "scale": "binary", "visits": [0, 1, 3, 6]}
    models = [{"kind": kind, **quick} for kind in kinds]
    plan = write_plan(
        tmp_path, None, data, imputations=200, model=models, scenario=scenarios, analysis=[{"kind": "proportions"}]
    )
    status, out, _ = command("run", plan, "--out", tmp_path / "out")
    assert status == 0 and "untestable" in out
    rows = read_csv(tmp_path / "out/results.csv").query("visit == '6' and parameter == 'risk_difference'")
    effect = rows.set_index("scenario")["estimate"]
    assert len(effect) == 24
    for kind in kinds:  # Fewer stay ill on the drug, and each departure from MAR takes some of that away.
        assert all(effect[f"{kind} MAR"] < effect[f"{kind} {name}"] < 0 for name in ("J2R", "CR", "delta"))


def test_compiled_code_runs_where_no_cache_can_be_written(tmp_path):
    """Files in the way of each cache folder stand for read-only ones, which would not stop an administrator."""
    copy = shutil.copytree(ROOT / "mi_toolkit", tmp_path / "mi_toolkit", ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "models/mda/__pycache__").touch()
    (tmp_path / "blocked").touch()
    (copy / "models/mda/probe.py").write_text("from mi_toolkit.core.compiled import compiled\nf = compiled(lambda: 7)")
    code = "from mi_toolkit.models.mda import kernels, probe; assert probe.f() == 7; print(probe.__file__)"
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    for home in ("blocked", "home"):
        folders = dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(tmp_path / home))
        printed = subprocess.check_output(
            [sys.executable, "-c", code], cwd=tmp_path, env=environment | folders, text=True
        )
        assert printed.startswith(str(copy))
    assert sys.platform != "linux" or list((tmp_path / "home").rglob("*.nbi"))
