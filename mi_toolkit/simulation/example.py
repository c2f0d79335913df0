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


def measures(adsl: pd.DataFrame, adeff: pd.DataFrame, seed: int = 2026) -> pd.DataFrame:
    """Four more simulated outcomes at the visits of `diabetes`, for the recipes. The effect ends with the last dose."""
    rng, subject = stream(seed, "measures"), pd.Index(adsl["USUBJID"]).get_indexer(pd.Index(adeff["USUBJID"]))
    treated = (adeff["TRT01P"] == "Active") & (adeff["ADT"] <= adsl["TRTEDT"].to_numpy()[subject])
    # The baseline's median; then, as logarithms, its spread, the change on placebo, the effect, and the noise.
    kinds = {
        ("WEIGHT", "Body weight (kg)"): (100, 0.15, -0.02, -0.08, 0.04),
        ("EASI", "Eczema Area and Severity Index"): (28, 0.25, -1.1, -0.7, 0.55),
        ("UACR", "Urine albumin-to-creatinine ratio (mg/g)"): (500, 0.8, -0.05, -0.35, 0.4),
        ("WALK", "Six-minute walk distance (m)"): (320, 0.2, 0.0, 0.08, 0.1),
    }
    baseline = adsl[["STUDYID", "USUBJID", "TRT01P"]].assign(AVISIT="Baseline", AVISITN=0, AWTARGET=1)
    baseline["ADT"] = adsl["TRTSDT"]
    progress, parts = np.sqrt(adeff["AVISITN"] / 26), []
    for (code, label), (median, spread, drift, effect, noise) in kinds.items():
        first = (median * np.exp(rng.normal(0, spread, len(adsl)))).round(1)
        parts.append(baseline.assign(PARAMCD=code, PARAM=label, AVAL=first, BASE=first))
        base = first[subject]
        own = rng.normal(0, noise, len(adsl))[subject] + rng.normal(0, noise / 2, len(adeff))
        value = (base * np.exp(progress * (drift + effect * treated + own))).round(1)
        value = value.clip(upper=72 if code == "EASI" else None)
        parts.append(adeff.assign(PARAMCD=code, PARAM=label, AVAL=value, BASE=base, CHG=(value - base).round(1) + 0.0))
    return pd.concat(parts, ignore_index=True)[adeff.columns]


def _enrolled(rng: np.random.Generator, size: int) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "STUDYID": "SIMULATED",
            "USUBJID": [f"SIM-{number:04}" for number in range(1, size + 1)],
            "TRT01P": np.resize(["Placebo", "Active"], size),
            "REGION": rng.choice(["Asia", "Europe", "North America"], size),
        }
    )


def exacerbations(size: int = 600, seed: int = 2026) -> pd.DataFrame:
    """A simulated year of asthma exacerbations. Those who stop lose the effect, and half of them are still followed."""
    rng = stream(seed, "exacerbations")
    frame, prior = _enrolled(rng, size), 2 + rng.poisson(0.8, size)
    untreated = 1.3 / 365 * (prior / 2.8) ** 0.7 * rng.gamma(1.5, 1 / 1.5, size)
    stop = np.where(rng.random(size) < 0.25, rng.integers(15, 350, size), 365)
    reason = np.where(
        stop < 365, rng.choice(["Adverse event", "Withdrawal by subject", "Death"], size, p=[0.45, 0.5, 0.05]), ""
    )
    off = np.where((rng.random(size) < 0.5) & (reason != "Death"), 365 - stop, 0)
    on_count, off_count = (
        rng.poisson(untreated * np.where(frame["TRT01P"] == "Active", 0.65, 1) * stop),
        rng.poisson(untreated * off),
    )
    return frame.assign(
        PRIOREX=prior,
        PARAM="Severe exacerbations",
        AVAL=on_count + off_count,
        FUDAYS=stop + off,
        AVALOFF=off_count,
        OFFDAYS=off,
        DCTREAS=reason,
    )


def outcomes(size: int = 2000, seed: int = 2026) -> pd.DataFrame:
    """A simulated outcome trial as ADaM's ADTTE, which closes three years after it opened."""
    rng = stream(seed, "outcomes")
    frame, age, planned = _enrolled(rng, size), rng.normal(65, 8, size).round(), rng.integers(730, 1096, size)
    hazard = 0.11 / 365 * np.exp(0.03 * (age - 65)) * np.where(frame["TRT01P"] == "Active", 0.75, 1)
    event, lost = np.ceil(rng.standard_exponential((2, size)) / [hazard, np.full(size, 0.06 / 365)])
    time = np.minimum(np.minimum(event, lost), planned)
    why = rng.choice(
        ["Lost to follow-up", "Withdrawal of consent", "Non-cardiovascular death"], size, p=[0.4, 0.45, 0.15]
    )
    described = np.select([event == time, planned == time], ["Cardiovascular event", "End of study"], why)
    return frame.assign(
        AGE=age.astype(int),
        PARAMCD="MACE",
        PARAM="Time to first major cardiovascular event (days)",
        AVAL=time.astype(int),
        CNSR=1 * (event > time),
        EVNTDESC=described,
        PLANDY=planned,
    )


def demo_data() -> dict[str, pd.DataFrame]:
    """By the name of their files."""
    adsl, adeff = diabetes()
    demos = {"hamd17": hamd17(), "adsl": adsl, "adeff": adeff, "exacerbations": exacerbations(), "adtte": outcomes()}
    return demos | {"subjects": adsl.drop(columns="BASE"), "measures": measures(adsl, adeff)}
