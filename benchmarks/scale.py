"""Many trials, and large ones."""

import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mi_toolkit as mi
from benchmarks.harness import Figure, benchmark, process, timed
from mi_toolkit.core.templates import TEMPLATES
from mi_toolkit.models import MODELS

KEYS = {"subject": "ID", "arm": "ARM", "reference": "0", "visit": "VISIT", "outcome": "Y"}
LARGE = """
seed = 1
imputations = 1000
model = [{ kind = "mda", by_visit = ["BASE"] }]
analysis = [{ kind = "ancova", covariates = ["BASE"] }]
scenario = [{ strategy = "mar" }, { strategy = "j2r" }, { strategy = "cr" }, { strategy = "cir" }]
[data]
file = "trial.csv"
""" + "".join(f'{key} = "{value}"\n' for key, value in KEYS.items())
REPEATED = {kind: cls for kind, cls in MODELS.items() if cls.scales[0] in ("continuous", "binary") and cls.sampled}


def simulated(subjects: int, visits: int) -> pd.DataFrame:
    """With 5% gaps, and 30% gone by the last visit."""
    rng, shape = np.random.default_rng(1), (subjects, visits)
    arm, base = np.arange(subjects) % 2, rng.standard_normal(subjects)
    y = rng.standard_normal(shape) + (rng.standard_normal(subjects) + base / 2 - arm / 2)[:, None]
    gone = np.cumsum((rng.random(shape) > 0.7 ** (1 / (visits - 1))) & (np.arange(visits) > 0), axis=1) > 0
    y[gone | (rng.random(shape) < 0.05)] = np.nan
    subject, visit = np.divmod(np.arange(y.size), visits)
    return pd.DataFrame({"ID": subject, "ARM": arm[subject], "BASE": base[subject], "VISIT": visit, "Y": y.ravel()})


@benchmark
def simulate(folder: Path) -> Iterator[Figure]:
    design = (TEMPLATES / "demo/design.toml").read_text().replace("replicates = 1000", "replicates = 10000")
    (folder / "design.toml").write_text(design)
    seconds, _ = process("-m", "mi_toolkit", "simulate", folder / "design.toml", "--out", folder / "out", repeats=1)
    yield Figure("10,000 trials of 200 subjects, 4 visits, 100 imputations, MAR and J2R", seconds, "s", 180)


@benchmark
def large_trial(folder: Path) -> Iterator[Figure]:
    simulated(10_000, 12).to_csv(folder / "trial.csv", index=False)
    (folder / "plan.toml").write_text(LARGE)
    seconds, memory = process("-m", "mi_toolkit", "run", folder / "plan.toml", "--out", folder / "out", repeats=1)
    yield Figure("10,000 subjects, 12 visits, 5% gaps, 1,000 imputations, 4 strategies, with reports", seconds, "s", 30)
    yield Figure("Its peak memory", memory, "MB", 1000)


@benchmark
def default_fits(folder: Path) -> Iterator[Figure]:
    """With any reruns that convergence asks for."""
    for kind, cls in REPEATED.items():
        frame, scale = simulated(500, 6), cls.scales[0]
        frame["Y"] = frame["Y"] if scale == "continuous" else np.heaviside(frame["Y"], 0)
        trial, model = mi.Trial.from_frame(frame, scale=scale, **KEYS), cls()
        mi.fit(trial, cls(chains=2, burn_in=0, thin=1), draws=2, seed=1)
        seconds, _ = timed(partial(mi.fit, trial, model, seed=1), 1, warm=False)
        yield Figure(f"{kind}: 500 subjects, 6 visits, 1,000 draws", seconds, "s", 30)


def _four_verbs(trial: mi.Trial, model: Any) -> None:
    posterior = mi.fit(trial, model, draws=200, seed=1)
    strategy = "mnar" if hasattr(model, "ignorable") else "j2r"
    mi.pool(mi.analyze(mi.impute(posterior, strategy), mi.Proportions() if trial.levels else mi.Ancova()))


@benchmark
def growth(folder: Path) -> Iterator[Figure]:
    """The number of iterations is fixed."""
    for kind, cls in REPEATED.items():
        costs = []
        for subjects in (500, 5000):
            frame, scale = simulated(subjects, 4), cls.scales[0]
            frame["Y"] = frame["Y"] if scale == "continuous" else np.heaviside(frame["Y"], 0)
            work = partial(
                _four_verbs, mi.Trial.from_frame(frame, scale=scale, **KEYS), cls(chains=2, burn_in=100, thin=1)
            )
            seconds, _ = timed(work, 3, warm=subjects == 500)
            tracemalloc.start()
            work()
            costs.append((seconds, tracemalloc.get_traced_memory()[1]))
            tracemalloc.stop()
        for what, ratio in zip(("Time", "Peak array memory"), np.divide(costs[1], costs[0]), strict=True):
            yield Figure(f"{what} of {kind} for 5,000 subjects over 500", ratio, "times", 12)
