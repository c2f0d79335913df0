"""The models of nonignorable missingness, and the same models in JAGS."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import mi_toolkit as mi
from benchmarks.harness import HERE, Figure, benchmark, effective_rates, run_r, timed
from mi_toolkit.core.streams import stream
from mi_toolkit.models.sampling.diagnostics import summarize
from mi_toolkit.simulation import papers

COVARIATES = {"by_visit": ["x1", "x2"], "missingness": {"covariates": ["x1", "x2"], "variance": 1}}
TERMS = ["Intercept", "z[1]", "x1", "x2"]


def one_chain(model: Any, trial: mi.Trial, iterations: int) -> float:
    sampler = model.prepare(trial, trial.outcome)
    sampler.start(stream(1))(1, 1)
    return timed(lambda: model.prepare(trial, trial.outcome).start(stream(1))(iterations, 1), 3, warm=False)[0]


def against_jags(
    folder: Path,
    trial: mi.Trial,
    model: Any,
    data: dict[str, Any],
    names: dict[str, str],
    iterations: int,
    at_least: float | None = None,
) -> Iterator[Figure]:
    """`names` gives JAGS's name for each of ours. All times include the burn-in. `at_least` is for all cores."""
    mi.fit(trial, dataclasses.replace(model, burn_in=0, thin=1, chains=2), seed=1)
    seconds, posterior = timed(lambda: mi.fit(trial, model, draws=4000, seed=1, jobs=1), 1, warm=False)
    together, _ = timed(lambda: mi.fit(trial, model, draws=4000, seed=1), 1, warm=False)
    fewest = summarize({name: posterior.draws_frame()[name].to_numpy() for name in names}, model.chains)["ess"].min()
    yield Figure("Effective draws of the worst parameter, on all cores", fewest / together, "a second", None, at_least)
    yield Figure("One core's time over that of all", seconds / together, "times")
    for name, values in {"y": trial.outcome, "missing": 1 * ~trial.observed, **data}.items():
        pd.DataFrame(values).to_csv(folder / f"{name}.csv", index=False, na_rep="NA")
    monitors = sorted({name.partition("[")[0] for name in names.values()})
    their_seconds = run_r(
        "jags.R",
        HERE / f"baselines/{model.kind}.bug",
        folder,
        iterations // 6,
        iterations,
        *monitors,
    )
    ours, theirs = posterior.draws_frame()[list(names)], pd.read_csv(folder / "draws.txt")[list(names.values())]
    yield from effective_rates("JAGS", seconds, ours, their_seconds, theirs)
    a, b = (
        summarize({name: draws[name].to_numpy() for name in draws}, k)
        for draws, k in ((ours, model.chains), (theirs, 1))
    )
    z = (a["mean"] - b["mean"]) / (a["sd"] * np.sqrt(1 / a["ess"] + 1 / b["ess"]))
    what = f"Largest gap between the two means of {len(z)} parameters"
    yield Figure(what, z.abs().max(), "Monte Carlo errors", round(stats.norm.isf(0.0005 / len(z)), 1))


def wu_data(trial: mi.Trial) -> dict[str, Any]:
    x = np.column_stack([np.ones(len(trial.arm)), trial.arm, trial.to_frame()[["x1", "x2"]][::4]])
    w = np.column_stack([x[:, 0], (x - x.mean(axis=0))[:, 1:] / [1, x[:, 2].std(), 1]])
    return {"x": x, "w": w, "missed": 1 * ~trial.observed}


@benchmark
def probit_nmar(folder: Path) -> Iterator[Figure]:
    trial = papers.wu_trial(stream(1, "wu", 0))
    default = mi.ProbitNMAR(by_visit=["x1", "x2"], missingness={"covariates": ["x1", "x2"]})
    yield Figure(
        "2,000 subjects, 4 visits, 5,500 iterations under Jeffreys' prior",
        one_chain(default, trial, 5500),
        "s",
        15,
    )
    names = {f"{term} @ {t}": f"beta[{k + 1},{t + 1}]" for t in range(4) for k, term in enumerate(TERMS)}
    names |= {f"missing: current outcome @ {t}": f"current[{t + 1}]" for t in range(4)} | {
        "alpha": "alpha",
        "rho": "rho",
    }
    model = mi.ProbitNMAR(**COVARIATES, prior={"precision": 0.1}, thin=3)
    yield from against_jags(folder, trial, model, wu_data(trial), names, 4000, 152)


@benchmark
def sequential_logistic(folder: Path) -> Iterator[Figure]:
    trial = papers.wu_trial(stream(1, "wu", 0), 500)
    names = {f"{term} @ {t}": f"beta[{k},{t + 1}]" for t in range(4) for k, term in ((2, "z[1]"), (4, "x2"))}
    names |= {f"outcome[{t - 1}] @ {t}": f"beta[5,{t + 1}]" for t in range(1, 4)}
    names |= {f"missing: current outcome @ {t}": f"current[{t + 1}]" for t in range(4)}
    data = {name: values for name, values in wu_data(trial).items() if name != "x"}
    yield from against_jags(folder, trial, mi.SequentialLogistic(**COVARIATES, order=1, thin=2), data, names, 6000)


@benchmark
def logit_selection(folder: Path) -> Iterator[Figure]:
    trial, covariates = papers.li_trial(stream(1, "li", 0)), [f"x{k}" for k in range(4, 11)]
    yield Figure("300 subjects, 11 visits, 20,000 iterations", one_chain(papers.LI_MODEL, trial, 20_000), "s", 20)
    data = {"x": np.column_stack([trial.arm, trial.to_frame()[covariates][::11]]), "time": np.linspace(0, 2, 11)}
    data["last"] = np.minimum(11, trial.observed.sum(axis=1) + 1)
    dropout = ["Intercept", "previous", "current", "current:time", "current:time:z[1]", "z[1]", *covariates]
    names = {name: f"beta[{k}]" for k, name in enumerate(["Intercept", "z[1]", "time", "time:z[1]", *covariates], 1)}
    names |= {f"dropout: {name}": f"eta[{k}]" for k, name in enumerate(dropout, 1)}
    names |= {"random: Intercept": "lambda[1]", "random: time": "lambda[2]"}
    yield from against_jags(folder, trial, dataclasses.replace(papers.LI_MODEL, thin=8), data, names, 20_000, 87)


@benchmark
def shrinkage_tilt(folder: Path) -> Iterator[Figure]:
    trial = papers.wang_trial(stream(1), (5375, 5364), gaps=0.05)
    yield Figure(
        "10,739 subjects, 8 visits, 5% gaps, 5,000 iterations",
        one_chain(mi.ShrinkageTilt(), trial, 5000),
        "s",
        10,
    )
