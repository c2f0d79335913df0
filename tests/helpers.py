"""Simulated trials, plans and checks that several test modules use."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from packaging.version import Version
from scipy import stats

import mi_toolkit as mi

ROOT = Path(__file__).resolve().parent.parent
KEYS = {"subject": "USUBJID", "arm": "TRT", "reference": "Placebo", "visit": "WEEK", "outcome": "CHG"}


def shared(name):
    if (path := ROOT / "validation/cases" / name).is_file():
        return path
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"../shared/{name} is absent; it is not distributed with the project")
    return path


def simulated(n=60, visits=(4, 8, 12), arms=("Placebo", "Active"), dropout=0.15, gaps=0.0, seed=0):
    """A long frame in which a missed visit is an empty outcome."""
    rng, p = np.random.default_rng(seed), len(visits)
    arm, base, sex = np.arange(n) % len(arms), rng.normal(20, 4, n).round(1), rng.choice(["F", "M"], n)
    mean = -0.3 * (base - 20)[:, None] + (sex == "M")[:, None] - np.outer(1 + arm, np.arange(1, p + 1))
    outcome = (mean + rng.multivariate_normal(np.zeros(p), 4 + 5 * np.eye(p), n, method="cholesky")).round(2)
    gone = np.cumsum(rng.random((n, p)) < dropout * (np.arange(p) > 0), axis=1) > 0
    outcome[gone | (rng.random((n, p)) < gaps)] = np.nan
    subjects = {"USUBJID": [f"{i + 1:03d}" for i in range(n)], "TRT": np.array(arms)[arm], "BASE": base, "SEX": sex}
    frame = pd.DataFrame({name: np.repeat(values, p) for name, values in subjects.items()})
    return frame.assign(WEEK=list(visits) * n, CHG=outcome.ravel())


def trial_of(frame, **keys):
    return mi.Trial.from_frame(frame, **{**KEYS, **keys})


def results(frame, strategy="mar", model=None, analysis=None, draws=50, scenario=None, **keys):
    posterior = mi.fit(trial_of(frame, **keys), model or mi.MDA(by_visit=["BASE"]), draws=draws, seed=1)
    imputed = mi.impute(posterior, strategy, **(scenario or {}))
    return mi.pool(mi.analyze(imputed, analysis or mi.Ancova(["BASE"]))).to_frame()


def _value(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_value(key)} = {_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_value, value)) + "]"
    return json.dumps(value, ensure_ascii=False)


def toml(keys):
    def tables(value):
        return isinstance(value, list) and all(isinstance(entry, dict) for entry in value)

    def lines(section):
        return "".join(f"{key} = {_value(value)}\n" for key, value in section.items() if value is not None)

    text = lines({key: value for key, value in keys.items() if not isinstance(value, dict) and not tables(value)})
    for key, value in keys.items():
        if isinstance(value, dict):
            text += f"\n[{key}]\n{lines(value)}"
        elif tables(value):
            text += "".join(f"\n[[{key}]]\n{lines(entry)}" for entry in value)
    return text


def plan_keys(data=None, **sections):
    return {
        "seed": 1,
        "imputations": 20,
        "data": {"file": "trial.csv", **KEYS, **(data or {})},
        "model": [{"kind": "mda", "by_visit": ["BASE"], "common": ["SEX"]}],
        "analysis": [{"kind": "ancova", "covariates": ["BASE"]}],
        "scenario": [{"strategy": "mar"}, {"strategy": "j2r"}],
    } | sections


def write_plan(folder, frame=None, data=None, **sections):
    """A plan in `folder`, beside `frame` as trial.csv."""
    folder.mkdir(parents=True, exist_ok=True)
    if frame is not None:
        frame.to_csv(folder / "trial.csv", index=False)
    (folder / "plan.toml").write_text(toml(plan_keys(data, **sections)), encoding="utf-8")
    return folder / "plan.toml"


def read_csv(path):
    texts = dict.fromkeys(["visit", "arm", "versus", "USUBJID"], str)
    exact = {"float_precision": "round_trip"} if Version(pd.__version__) < Version("3.1") else {}
    return pd.read_csv(path, dtype=texts, keep_default_na=False, na_values=[""], **exact)


def refusal(call, *arguments, **keys):
    with pytest.raises(mi.InputError) as caught:
        call(*arguments, **keys)
    return str(caught.value)


def z_limit(count):
    """The bound on `count` z-scores that a right result passes 999 times in 1,000."""
    return stats.norm.isf(0.0005 / count)


def calibration(replicate, replicates, burn_in, thin, draws=9):
    """Simulation-based calibration (Talts et al. 2018): a test of the joint law of parameters and data.

    `replicate(rng)` draws parameters from the prior and data from them, and returns the sampler for those data and
    the true values by name. Under a right sampler each true value's rank among the draws is uniform. Returns the
    largest z-score of the ranks' means and spreads, as a multiple of its limit.
    """
    rng, ranks = np.random.default_rng(0), []
    for _ in range(replicates):
        sampler, truth = replicate(rng)
        advance = sampler.start(rng)
        advance(1, burn_in)
        drawn = sampler.parameters(advance(draws, thin))
        below = np.array([[(drawn[name] < value).sum(), (drawn[name] == value).sum()] for name, value in truth.items()])
        ranks.append(below[:, 0] + rng.integers(0, below[:, 1] + 1))
    centred, possible = np.array(ranks) - draws / 2, np.arange(draws + 1) - draws / 2
    z = [(np.mean(centred**k, axis=0) - np.mean(possible**k)) / np.std(possible**k) for k in (1, 2)]
    return np.abs(z).max() * np.sqrt(replicates) / z_limit(np.size(z))


def remission():
    """The antidepressant trial as in Tang's section 4.2."""
    frame = pd.read_csv(shared("data/antidepressant.csv")).assign(REMISSION=lambda f: (f["HAMDTL17"] <= 7) * 1)
    keys = {"subject": "PATIENT", "arm": "THERAPY", "reference": "PLACEBO", "visit": "VISIT"}
    return mi.Trial.from_frame(frame, outcome="REMISSION", scale="binary", **keys)


def categorized(frame, *cutpoints):
    return frame.assign(CHG=np.where(frame["CHG"].isna(), np.nan, np.searchsorted(cutpoints, frame["CHG"])))


def mean_and_error(posterior):
    summary = posterior.to_frame().set_index("parameter")
    return summary["mean"], summary["sd"] / np.sqrt(summary["ess"])
