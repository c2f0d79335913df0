import contextlib
import os
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import read_csv, refusal, toml, write_plan, z_limit
from scipy import stats

from mi_toolkit.qualification.cases import CASES, read_cases
from mi_toolkit.simulation.reading import parse_design
from mi_toolkit.simulation.simulate import run_design
from mi_toolkit.simulation.trials import Generator
from mi_toolkit.simulation.truth import true_values

PLAN = {
    "imputations": 10,
    "model": [{"kind": "mda"}],
    "analysis": [{"kind": "ancova"}],
    "scenario": [{"strategy": "mar"}],
}


def design(size=30, active=None, rate=0.3, **keys):
    arms = [
        {"name": name, "size": size, "means": [0, mean], "dropout": {"rate": rate}}
        for name, mean in (("P", 0), ("A", 1))
    ]
    arms[1] |= active or {}
    return {
        "seed": 1,
        "replicates": 40,
        "batch": 5,
        "visits": [1, 2],
        "reference": "P",
        "covariance": [[4, 2], [2, 4]],
        "arm": arms,
        "plan": PLAN,
    } | keys


@pytest.fixture
def simulate(command, tmp_path):
    def call(keys, out="out", *options):
        (tmp_path / "design.toml").write_text(toml(keys))
        return command(
            "simulate", tmp_path / "design.toml", "--out", tmp_path / out, *(options or ("--jobs", 1, "--no-report"))
        )

    return call


@pytest.mark.parametrize("effect", [0, 1])
def test_without_dropout_it_is_the_t_test(simulate, tmp_path, effect):
    assert (
        simulate(design(rate=0, replicates=400, batch=200, active={"means": [0, effect]}), "out", "--jobs", 1).status
        == 0
    )
    row, se = read_csv(tmp_path / "out/summary.csv").iloc[-1], np.sqrt(8 / 30)
    power = stats.nct.sf(limit := stats.t.isf(0.025, 58), 58, effect / se) + stats.nct.sf(limit, 58, -effect / se)
    assert row["truth"] == pytest.approx(effect) and row["rejection_is"] == ("type I error", "power")[effect]
    for name, expected in {
        "bias": 0,
        "empirical_se": se,
        "estimated_se": se,
        "coverage": 0.95,
        "rejection": power,
    }.items():
        assert row[name] == pytest.approx(expected, abs=z_limit(10) * row[f"{name}_mcse"])
    assert row["bias_mcse"] == pytest.approx(se / 20, rel=z_limit(1) / np.sqrt(800))
    assert "<img" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("keys", "truth"),
    [
        ({"after_event": "j2r"}, 0.7 * 3),
        ({"after_event": "cr"}, 0.7 * 3 + 0.3 * 0.5),
        ({"after_event": "cir"}, 0.7 * 3 + 0.3),
        ({"delta": 2}, 3.6),
    ],
    ids=str,
)
def test_the_truth_follows_what_happens_after_an_event(keys, truth):
    row = true_values(*parse_design(design(active={"means": [1, 3]} | keys))).iloc[-1]
    assert row["truth"] == pytest.approx(truth, abs=4 * row["truth_mcse"]) and row["truth_mcse"] < 0.005


def test_the_dropout_model_is_the_one_stated():
    plan = parse_design(design(20_000, {"dropout": {"rate": 0.3, "previous": 0.2, "current": -0.4}, "retrieved": 1}))
    trial = Generator.of(plan[0], plan[1].data).trial(1)
    rows = trial.arm == 1
    fit = sm.Logit(trial.event[rows] == 1, sm.add_constant(trial.outcome[rows] - [0, 1])).fit(disp=0)
    assert (np.abs(fit.params - [np.log(3 / 7), 0.2, -0.4]) < z_limit(3) * fit.bse).all()


def test_failed_replicates_are_counted(simulate, tmp_path):
    status, out, _ = simulate(design(size=5, rate=0.6))
    replicates, summary = (read_csv(tmp_path / f"out/{name}.csv") for name in ("replicates", "summary"))
    failed = replicates["failure"].notna().sum()
    assert status == 0 and 0 < failed < 40 and f"{failed} of 40 replicates failed" in out
    assert replicates["replicate"].nunique() == 40 and (summary[["failed", "replicates"]] == [failed, 40 - failed]).all(
        axis=None
    )


def test_it_resumes_and_two_cores_give_the_same_bytes(simulate, tmp_path):
    simulate(design())
    expected = (tmp_path / "out/replicates.csv").read_bytes()
    first, second, *_ = sorted((tmp_path / "out/batches").iterdir())
    first.unlink()
    second.write_bytes(b"cut short")
    assert "30 replicates came from batches" in simulate(design()).out
    assert simulate(design(batch=7), "two", "--jobs", 2, "--no-report").status == 0
    assert [(tmp_path / name / "replicates.csv").read_bytes() for name in ("out", "two")] == [expected] * 2
    assert "came from batches" not in simulate(design(seed=2)).out


def test_a_dask_worker_is_killed_and_nothing_changes(simulate, tmp_path):
    keys = design(replicates=300)
    simulate(keys)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, local = (
        f"tcp://127.0.0.1:{port}",
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    with contextlib.ExitStack() as stack:

        def start(*arguments):
            process = stack.enter_context(subprocess.Popen([sys.executable, "-m", *map(str, arguments)], cwd=tmp_path))
            stack.callback(process.kill)
            return process

        start("distributed.cli.dask_scheduler", "--port", port, *local)
        workers = [
            start("distributed.cli.dask_worker", address, "--nthreads", 1, "--no-nanny", *local) for _ in range(2)
        ]
        with pytest.importorskip("distributed").Client(address, timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
            study = start(
                "mi_toolkit", "simulate", "design.toml", "--out", "dask", "--scheduler", address, "--no-report"
            )
            while len(list(tmp_path.glob("dask/batches/*.parquet"))) < 10 and study.poll() is None:
                time.sleep(0.01)
            assert all(client.processing().values())
            os.kill(workers[0].pid, getattr(signal, "SIGKILL", signal.SIGTERM))
            assert study.wait(240) == 0 and len(client.nthreads()) == 1
    for name in ("replicates.csv", "summary.csv"):
        assert (tmp_path / "dask" / name).read_bytes() == (tmp_path / "out" / name).read_bytes()


def test_a_plan_file_lends_its_column_names(simulate, tmp_path):
    write_plan(tmp_path)
    covariates = [{"name": "BASE", "effect": 1}, {"name": "SEX", "share": 0.5}]
    assert simulate(design(plan="plan.toml", covariate=covariates, replicates=3)).status == 0
    assert set(pd.read_csv(tmp_path / "out/summary.csv")["scenario"]) == {"MAR", "J2R"}
    assert 'no column "BASE"' in simulate(design(plan="plan.toml")).err


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"covariance": [[1, 2], [2, 1]]}, "positive definite"),
        ({"reference": "Q"}, "no arm"),
        ({"active": {"means": [1, 2, 3]}}, '"A": means has 3 values'),
        ({"active": {"dropuot": {}}}, 'Did you mean "dropout"'),
        ({"cutpoints": [0]}, "mda models an outcome"),
        ({"plan": None}, "give the plan"),
    ],
)
def test_slips_in_a_design_are_refused(simulate, keys, words):
    status, _, err = simulate(design(**keys))
    assert status == 2 and words in err


def test_a_plans_bounds_are_left_out_with_a_warning(simulate):
    status, out, err = simulate(design(replicates=5, plan=PLAN | {"data": {"bounds": {"lower": 0}}}))
    assert status == 0 and "leaves out the plan's bounds" in out + err


def test_a_responder_on_a_truncated_baseline_with_a_cmh_test(simulate, tmp_path):
    covariates = [{"name": "BASE", "mean": 3, "sd": 2, "minimum": 2, "effect": 1}]
    analyses = [{"kind": "ancova"}, {"kind": "cmh", "responder": {"at_least": 20, "percent_of": "BASE"}}]
    keys = design(replicates=5, covariate=covariates, plan=PLAN | {"analysis": analyses})
    assert simulate(keys, "out", "--jobs", 1).status == 0
    summary = read_csv(tmp_path / "out/summary.csv").query("visit == '2'").set_index(["parameter", "arm"])
    mean, test = summary.loc["lsmean", "A"], summary.loc["cmh_test", "A"]
    assert mean["truth"] == pytest.approx(1, abs=4 * mean["truth_mcse"])
    assert test["rejection_is"] == "power" and test[["truth", "bias", "coverage"]].isna().all()


def test_return_to_a_baseline_that_is_not_zero(simulate, tmp_path):
    analyses = [{"kind": "ancova", "visits": [2]}, {"kind": "mmrm", "data": "observed", "visits": [2]}]
    plan = PLAN | {"analysis": analyses, "scenario": [{"strategy": "rtb", "returns_to": "BASE"}]}
    keys = design(replicates=3, active={"after_event": "rtb"}, covariate=[{"name": "BASE", "mean": 5}], plan=plan)
    assert "what rtb returns to" in simulate(keys).err
    assert simulate(keys | {"returns_to": "BASE"}).status == 0
    rows = read_csv(tmp_path / "out/summary.csv").query("parameter == 'difference'")
    assert len(rows) == 2 and ((rows["truth"] - (0.7 * 1 + 0.3 * 5)).abs() < 4 * rows["truth_mcse"]).all()


def test_a_plan_without_an_events_file_takes_its_events_from_the_missing_values():
    for names, listed in (({"file": "a.csv"}, False), ({"file": "a.csv", "events": "b.csv"}, True), ({}, True)):
        parsed, plan = parse_design(design(rate=0, active={"gaps": 0.5}, plan=PLAN | {"data": names}))
        trial = Generator.of(parsed, plan.data).trial(1)
        assert (trial.after_event[:, -1] == (~trial.observed[:, -1] & (not listed))).all()


def test_each_scenario_has_the_true_value_of_its_own_estimand(tmp_path):
    (case,) = (case for cases in read_cases(CASES).values() for case in cases if case.name == "estimands")
    arms = [arm | {"size": 60} for arm in case.design["arm"]]
    plan = case.plan | {"analysis": [{"kind": "mmrm", "visits": [3]}], "imputations": 3}
    keys = case.design | {"seed": 1, "replicates": 2, "arm": arms, "plan": plan}
    summary = run_design(*parse_design(keys), tmp_path / "out", jobs=1).summary
    rows = summary.query("parameter == 'lsmean' and arm == 'Active'").set_index("scenario")
    for name, truth in (("hypothetical", -6.7), ("policy", -6.07), ("composite", -3.91)):
        assert rows["truth"][name] == pytest.approx(truth, abs=5 * rows["truth_mcse"][name])
        assert rows["truth"][f"Direct likelihood as in {name}"] == rows["truth"][name]
    assert '"Stop", which the design does not' in refusal(parse_design, keys | {"event": keys["event"][1:]})
