"""Counts and times to event, against loops in R."""

from collections.abc import Iterator
from pathlib import Path

import mi_toolkit as mi
from benchmarks.harness import Figure, benchmark, run_r, timed
from mi_toolkit.simulation.example import exacerbations, outcomes

KEYS = {"subject": "USUBJID", "arm": "TRT01P", "reference": "Placebo", "outcome": "AVAL"}
IN_R = 100  # datasets; each takes as long as the next


@benchmark
def cox(folder: Path) -> Iterator[Figure]:
    trial = mi.Trial.from_frame(outcomes(10_000), scale="time-to-event", censored="CNSR", planned="PLANDY", **KEYS)

    def work() -> mi.Imputed:
        imputed = mi.impute(mi.fit(trial, mi.ProportionalHazards(["AGE"], strata=["REGION"]), seed=1), "j2r")
        mi.pool(mi.analyze(imputed, mi.Cox(["AGE"], strata=["REGION"])))
        return imputed

    seconds, imputed = timed(work, 3)
    imputed.to_frame(slice(IN_R)).to_csv(folder / "times.csv", index=False)
    yield Figure("10,000 subjects: the fit, 1,000 imputations, and their Cox fits and log-rank tests", seconds, "s", 15)
    baseline = run_r("follow_up.R", folder / "times.csv") * 1000 / IN_R
    yield Figure("A loop over `coxph` alone, over ours", baseline / seconds, "times", at_least=10)


@benchmark
def negative_binomial(folder: Path) -> Iterator[Figure]:
    trial = mi.Trial.from_frame(exacerbations(), scale="count", exposure="FUDAYS", planned=365, **KEYS)
    imputed = mi.impute(mi.fit(trial, mi.NegativeBinomialModel(["PRIOREX", "REGION"]), seed=1), "j2r")
    seconds, _ = timed(lambda: mi.analyze(imputed, mi.NegativeBinomial(["PRIOREX", "REGION"])))
    imputed.to_frame(slice(IN_R)).to_csv(folder / "counts.csv", index=False)
    yield Figure("1,000 negative binomial fits of 600 subjects", seconds, "s")
    baseline = run_r("follow_up.R", folder / "counts.csv") * 1000 / IN_R
    yield Figure("A loop over `glm.nb`, over ours", baseline / seconds, "times", at_least=30)
