"""Random choices, and the simulated trials that plans are drawn for."""

import copy

import numpy as np
import pandas as pd

REASONS = ["Adverse event", "Moved"]


class Draw:
    def __init__(self, seed):
        self.rng = np.random.default_rng([seed, 2026])

    def chance(self, probability):
        return bool(self.rng.random() < probability)

    def one(self, *choices):
        return copy.deepcopy(choices[self.rng.integers(len(choices))])

    def some(self, probability, **options):
        """Each key with this probability, and one of its values."""
        return {key: self.one(*values) for key, values in options.items() if self.chance(probability)}


def subjects(draw, arms, visits, size, effect=(1, 1)):
    """A continuous outcome with nothing missing. `effect` multiplies the treatment's in women and in men."""
    rng, p = draw.rng, len(visits)
    arm, male, base = np.arange(size) % len(arms), rng.random(size) < 0.5, rng.normal(20, 4, size).round()
    mean = (
        -0.3 * (base - 20)[:, None]
        + male[:, None]
        - np.outer(1 + (arm > 0) * np.take(effect, male), np.arange(1, p + 1) / p * 2)
    )
    outcome = (mean + 2 * rng.standard_normal((size, 1)) + 2.2 * rng.standard_normal((size, p))).round(2)
    baseline = {
        "USUBJID": [f"S{i:03d}" for i in range(size)],
        "TRT": np.take(arms, arm),
        "BASE": base,
        "SEX": np.where(male, "M", "F"),
        "REGIONN": rng.integers(1, 4, size),
        "SITE": np.char.add("site ", rng.integers(1, 7, size).astype(str)),
    }
    rows = pd.DataFrame({name: np.repeat(values, p) for name, values in baseline.items()})
    dummies = {f"AT{j}": np.tile(np.arange(p) == j, size) * 1.0 for j in range(p)}
    return rows.assign(WEEK=visits * size, TIME=np.tile(np.arange(1.0, p + 1), size), **dummies, CHG=outcome.ravel())


def with_dropout(draw, rows, visits, listed):
    rng, shape = draw.rng, (len(rows) // len(visits), len(visits))
    rate = np.r_[draw.one(0, 0, 0.08) if shape[1] > 1 else 0.25, np.full(shape[1] - 1, draw.one(0.12, 0.25))]
    after = np.cumsum(rng.random(shape) < rate, axis=1) > 0
    if draw.chance(0.06):  # One arm is complete.
        after[rows["TRT"].to_numpy()[:: shape[1]] == draw.one(*rows["TRT"].unique())] = False
    gone = (after & (rng.random((shape[0], 1)) >= listed * draw.one(0, 0.5, 0.5))) | (
        rng.random(shape) < draw.one(0, 0, 0.06)
    )
    who = after.any(axis=1)
    events = pd.DataFrame(
        {
            "USUBJID": rows["USUBJID"].to_numpy()[:: shape[1]][who],
            "WEEK": np.take(visits, after.argmax(axis=1)[who]),
            "REASON": rng.choice(REASONS, who.sum()),
        }
    )
    return rows.assign(CHG=rows["CHG"].mask(gone.ravel())), events if listed else None


def on_scale(rows, scale):
    cutpoints = {"continuous": None, "binary": [-2], "ordinal": [-4.5, -2, 0.5]}[scale]
    if cutpoints is None:
        return rows
    return rows.assign(CHG=np.where(rows["CHG"].isna(), np.nan, np.searchsorted(cutpoints, rows["CHG"])))


def followed(scale, size, seed=0, arms=("Placebo", "Active")):
    """A year with a count Y in the time T, or a time T with its CNSR; and the keys of [data]."""
    rng, arm = np.random.default_rng([seed, 21]), np.arange(size) % len(arms)
    base, stop = rng.normal(20, 4, size).round(), np.minimum(365, np.ceil(rng.exponential(700, size)))
    rate = np.exp(0.08 * (base - 20)) * np.where(arm > 0, 0.5, 1) * rng.gamma(2, 0.5, size) / 365
    off = np.floor((365 - stop) * rng.choice([0, 0, 0.5, 1], size))
    later, event = rng.poisson(2 * rate * off), np.ceil(rng.exponential(size=size) / rate)
    rows = pd.DataFrame({"USUBJID": [f"S{i:03d}" for i in range(size)], "TRT": np.take(arms, arm), "BASE": base})
    rows = rows.assign(
        SEX=rng.choice(["F", "M"], size),
        REASON=np.where(stop < 365, rng.choice(REASONS, size), ""),
        END=365 - 30 * rng.integers(0, 2, size),
    )
    rows = rows.assign(
        Y=rng.poisson(2 * rate * stop) + later, YOFF=later, TOFF=off, CNSR=2 * (event > stop), EVENT=1 * (event <= stop)
    )
    keys = {
        "subject": "USUBJID",
        "arm": "TRT",
        "reference": arms[0],
        "scale": scale,
        "planned": 365,
        "reason": "REASON",
    }
    if scale == "count":
        return rows.assign(T=stop + off), keys | {"outcome": "Y", "exposure": "T"}
    return rows.assign(T=np.minimum(event, stop)), keys | {"outcome": "T", "censored": "CNSR"}
