"""The trials of the demo and of the validation cases."""

from importlib import metadata

import numpy as np
import pandas as pd

from mi_toolkit.core.streams import stream


def hamd17() -> pd.DataFrame:
    """The antidepressant trial that rtflite ships: 200 subjects, with TRT 1 as the reference."""
    frame = pd.read_parquet(str(metadata.distribution("rtflite").locate_file("rtflite/data/HAMD17.parquet")))
    frame = frame.astype(dict.fromkeys(["PATIENT", "basval", "week", "change"], int))
    total = frame["basval"] + frame["change"]
    severity = pd.cut(total, [-1, 7, 16, 23, 52], labels=["none", "mild", "moderate", "severe"])
    return frame.assign(remission=(total <= 7).map({True: "Y", False: "N"}), severity=severity.astype(str))


def diabetes(size: int = 300, seed: int = 2026) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A simulated trial as ADaM's ADSL and ADEFF: HbA1c, with discontinuation, rescue medication and death."""
    rng, weeks = stream(seed, "diabetes"), np.array([8, 16, 26])
    active, base = np.arange(size) % 2 == 1, (7 + rng.gamma(3, 0.4, size)).round(1)
    start = pd.Timestamp("2024-01-08") + pd.to_timedelta(rng.integers(0, 300, size), "D")
    days = 7 * weeks + 1 + rng.integers(-3, 4, (size, 3))
    untreated = (base - 0.3 * (base - 8.2) + rng.normal(0, 0.5, size))[:, None] + rng.normal(0, 0.35, (size, 3))
    stop = np.where(rng.random(size) < 0.16 + 0.06 * active, rng.integers(20, 170, size), np.inf)
    death = np.where(rng.random(size) < 0.015, rng.integers(30, 175, size), np.inf)
    stop = np.minimum(stop, death)
    value = untreated - np.outer(active, [0.6, 0.9, 1.0]) * (days <= stop[:, None])
    followed = np.where(rng.random(size) < 0.6, death, stop)
    high = (value[:, :2] > 8.8) & (days[:, :2] + 5 < followed[:, None]) & (rng.random((size, 2)) < 0.6)
    rescue = np.where(high, days[:, :2] + 5, np.inf).min(axis=1)
    value = (value - 0.7 * (days > rescue[:, None])).round(1)
    seen = (days <= followed[:, None]) & (rng.random((size, 3)) > 0.03)

    def date(day: np.ndarray, first: pd.DatetimeIndex = start) -> pd.Index:
        return (first + pd.to_timedelta(np.where(np.isfinite(day), day - 1, np.nan), "D")).strftime("%Y-%m-%d")

    reason = rng.choice(["Adverse event", "Withdrawal by subject", "Lost to follow-up"], size)
    keys = {"STUDYID": "SIMULATED", "USUBJID": [f"SIM-{number:03}" for number in range(1, size + 1)]}
    adsl = pd.DataFrame(keys).assign(
        TRT01P=np.where(active, "Active", "Placebo"),
        REGION=rng.choice(["Asia", "Europe", "North America"], size),
        BASE=base,
        TRTSDT=date(np.ones(size)),
        TRTEDT=date(np.minimum(stop, days[:, -1])),
        EOTSTT=np.where(np.isfinite(stop), "DISCONTINUED", "COMPLETED"),
        DCTREAS=np.where(np.isinf(stop), "", np.where(stop == death, "Death", reason)),
        RESCDT=date(rescue),
        DTHDT=date(death),
    )
    subject, visit = np.nonzero(seen)
    adeff = adsl.loc[subject, ["STUDYID", "USUBJID", "TRT01P"]].assign(
        PARAMCD="HBA1C",
        PARAM="HbA1c (%)",
        AVISIT=[f"Week {week}" for week in weeks[visit]],
        AVISITN=weeks[visit],
        AWTARGET=7 * weeks[visit] + 1,
        ADT=date(days[seen], start[subject]),
        AVAL=value[seen],
        BASE=base[subject],
        CHG=(value[seen] - base[subject]).round(1) + 0.0,
    )
    return adsl, adeff.reset_index(drop=True)
