"""Type I error, bias and coverage for counts and times to event."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mi_toolkit.simulation.reading import parse_design
from mi_toolkit.simulation.simulate import run_design
from validation.studies.common import conclude, options, show, z_limit

BASE = {"covariates": ["BASE"]}
# The scale, what truly happens after treatment stops, and the strategies that assume it.
SETTINGS = [
    ("count", "mar", ["mar"]),
    ("count", "cr", ["cr"]),
    ("count", "j2r", ["j2r", "retrieved-dropout"]),
    ("time-to-event", "mar", ["mar"]),
    ("time-to-event", "j2r", ["j2r"]),
]


def design(scale: str, truth: str, strategies: list[str], replicates: int) -> dict[str, Any]:
    """The inert arm gives the type I error. The hazard of a time to event rises, which the model's pieces must
    follow."""
    counts, retrieved = scale == "count", {"retrieved": 0.5} if strategies[1:] else {}
    rates = {"Placebo": 1.0, "Inert": 1.0, "Active": 0.6}
    times = [{"kind": "cox", **BASE}, {"kind": "kaplan-meier", "tau": 0.9, "times": [0.9]}]
    return {
        "scale": scale,
        "seed": 1,
        "replicates": replicates,
        "reference": "Placebo",
        "planned": 1,
        **({"dispersion": 0.7} if counts else {"shape": 1.3}),
        "covariate": [{"name": "BASE", "effect": 0.3}],
        "arm": [
            {"name": name, "size": 150, "rate": rate * (1 + counts), "dropout": 0.3, "after_event": truth, **retrieved}
            for name, rate in rates.items()
        ],
        "plan": {
            "imputations": 30,
            "model": [{"kind": "negative-binomial" if counts else "proportional-hazards", "chains": 2, **BASE}],
            "analysis": [{"kind": "negative-binomial", **BASE}] if counts else times,
            "scenario": [{"strategy": strategy} for strategy in strategies],
        },
    }


def main() -> None:
    given, tables = options(2000), []
    for scale, truth, strategies in SETTINGS:
        study = parse_design(design(scale, truth, strategies, given.replicates))
        rows = run_design(*study, Path(f"follow-up/{scale}-{truth}"), report=False, jobs=given.jobs).summary
        inert, active = (rows[(rows["arm"] == arm) & (rows["versus"] != "")] for arm in ("Inert", "Active"))
        tables.append(active.assign(type_one=inert["rejection"].to_numpy()))
    table = pd.concat(tables)
    show(
        table[
            [
                "parameter",
                "scenario",
                "failed",
                "type_one",
                "truth",
                "bias",
                "bias_mcse",
                "empirical_se",
                "estimated_se",
                "coverage",
            ]
        ]
    )
    limit = z_limit(3 * len(table))
    slack, exact = limit * np.sqrt(0.05 * 0.95 / given.replicates), table[~table["scenario"].isin(["J2R", "CR"])]
    conclude(
        {
            "no estimate is biased": not (table["bias"].abs() > limit * table["bias_mcse"]).any(),
            "no type I error is above 5%, and no coverage below 95%": not (
                (table["type_one"] > 0.05 + slack) | (table["coverage"] < 0.95 - slack)
            ).any(),
            "but for reference-based assumptions, the type I error is no less either": (
                exact["type_one"] > 0.05 - slack
            ).all(),
        }
    )


if __name__ == "__main__":
    main()
