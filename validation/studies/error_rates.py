"""Coverage and type I error, by `mi-toolkit simulate`. Batches are kept in the folder error-rates, so it resumes."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mi_toolkit.simulation.reading import parse_design
from mi_toolkit.simulation.simulate import run_design
from validation.studies.common import conclude, options, show, z_limit

COVARIANCE = [[20, 16, 15, 16], [16, 34, 25, 26], [15, 25, 38, 33], [16, 26, 33, 45]]
PLACEBO, ACTIVE = [-1.5, -3, -4, -5], [-2, -4.5, -6.5, -8.5]


def design(strategy: str, method: str, effect: bool, replicates: int) -> dict[str, Any]:
    """What truly happens after dropout is what the strategy assumes."""
    arm = {"size": 100, "dropout": {"rate": 0.1, "previous": 0.08}}
    model, analysis = {"kind": "mda", "by_visit": ["BASE"]}, {"kind": "ancova", "covariates": ["BASE"], "visits": [4]}
    if method == "mvp":
        model, analysis = model | {"kind": "mvp", "chains": 2, "thin": 3}, {"kind": "proportions", "visits": [4]}
    return {
        "seed": 1,
        "replicates": replicates // 10 if method == "mvp" else replicates,
        "visits": [1, 2, 3, 4],
        "reference": "Placebo",
        "covariance": COVARIANCE,
        "cutpoints": [-5] * (method == "mvp"),
        "covariate": [{"name": "BASE", "mean": 18, "sd": 5, "effect": -0.3}],
        "arm": [
            arm | {"name": "Placebo", "means": PLACEBO},
            arm | {"name": "Active", "means": ACTIVE if effect else PLACEBO, "after_event": strategy},
        ],
        "plan": {
            "imputations": 100,
            "inference": "conditional-mean" if method == "jackknife" else "rubin",
            "model": [model],
            "analysis": [analysis],
            "scenario": [{"strategy": strategy}],
        },
    }


def main() -> None:
    given, rows = options(10_000), []
    for strategy, method in (("mar", "Rubin"), ("j2r", "Rubin"), ("j2r", "jackknife"), ("mar", "mvp")):
        for effect in (False,) if method == "jackknife" else (False, True):
            keys = design(strategy, method, effect, given.replicates)
            out = Path(f"error-rates/{strategy}-{method}-{effect}")
            row = run_design(*parse_design(keys), out, report=False, jobs=given.jobs).summary.iloc[-1]
            rows.append({"strategy": strategy, "method": method, **row})
    table = pd.DataFrame(rows)
    shown = [
        "strategy",
        "method",
        "replicates",
        "failed",
        "truth",
        "bias",
        "empirical_se",
        "estimated_se",
        "coverage",
        "rejection",
    ]
    show(table[shown], 4)
    # Without an effect the interval misses exactly when the test rejects, so coverage speaks for both.
    z = (table["coverage"] - 0.95) / np.sqrt(0.95 * 0.05 / table["replicates"])
    conservative, limit = (table["strategy"] == "j2r") & (table["method"] == "Rubin"), z_limit(len(z))
    conclude(
        {
            "no replicate failed": not table["failed"].any(),
            "under MAR, coverage is 95% and the type I error 5%": (z[table["strategy"] == "mar"].abs() < limit).all(),
            "under J2R, Rubin's rules are conservative": (z[conservative] > limit).all(),
            "under J2R, the jackknife is at its nominal level": (z[table["method"] == "jackknife"].abs() < limit).all(),
        }
    )


if __name__ == "__main__":
    main()
