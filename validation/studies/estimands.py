"""Bias and coverage of four estimands, in trials with discontinuation, rescue and death."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mi_toolkit.simulation.reading import parse_design
from mi_toolkit.simulation.simulate import run_design
from validation.studies.common import conclude, options, show, z_limit
from validation.studies.error_rates import ACTIVE, COVARIANCE, PLACEBO

HYPOTHETICAL, WORST = {"handling": "hypothetical"}, {"handling": "composite", "value": 10}
SCENARIOS = {
    "all hypothetical": ("mar", dict.fromkeys(("Discontinuation", "Rescue", "Death"), HYPOTHETICAL)),
    "death composite": ("mar", {"Discontinuation": HYPOTHETICAL, "Rescue": HYPOTHETICAL, "Death": WORST}),
    "discontinuation by policy": ("j2r", {"Rescue": HYPOTHETICAL, "Death": WORST}),
    "rescue composite": ("retrieved-dropout", {"Rescue": {"handling": "composite", "value": 0}, "Death": WORST}),
}


def design(inference: str, replicates: int) -> dict[str, Any]:
    """Those who stop lose the effect, and 60% of them are still seen. Rescue follows a poor outcome, and helps."""
    events = [
        {"name": "Discontinuation", "rate": 0.08, "after_event": "j2r", "retrieved": 0.6},
        {"name": "Rescue", "rate": {"Placebo": 0.08, "Active": 0.04}, "previous": 0.15, "delta": -4, "retrieved": 1},
        {"name": "Death", "rate": 0.01, "fatal": True},
    ]
    scenarios = [{"name": name, "strategy": strategy, "on": on} for name, (strategy, on) in SCENARIOS.items()]
    scenarios[-1]["retrieved"] = "slope"
    return {
        "seed": 1,
        "replicates": replicates,
        "visits": [1, 2, 3, 4],
        "reference": "Placebo",
        "covariance": COVARIANCE,
        "arm": [
            {"name": name, "size": 150, "means": means} for name, means in (("Placebo", PLACEBO), ("Active", ACTIVE))
        ],
        "event": events,
        "plan": {
            "imputations": 50,
            "inference": inference,
            "event": [{"name": event["name"], "date": "unused"} for event in events],
            "model": [{"kind": "mda", "chains": 2}],
            "analysis": [{"kind": "ancova", "visits": [4]}],
            "scenario": scenarios,
        },
    }


def main() -> None:
    given, tables = options(2000), []
    for inference in ("rubin", "conditional-mean"):
        study = parse_design(design(inference, given.replicates))
        summary = run_design(*study, Path(f"estimands/{inference}"), report=False, jobs=given.jobs).summary
        tables.append(summary[summary["versus"] != ""].assign(inference=inference))
    table = pd.concat(tables)
    show(
        table[
            [
                "scenario",
                "inference",
                "failed",
                "truth",
                "bias",
                "bias_mcse",
                "empirical_se",
                "estimated_se",
                "coverage",
            ]
        ]
    )
    z, limit = (table["coverage"] - 0.95) / np.sqrt(0.95 * 0.05 / table["replicates"]), z_limit(2 * len(table))
    anchored = (table["scenario"] == "discontinuation by policy") & (table["inference"] == "rubin")
    gap = ACTIVE[-1] - PLACEBO[-1]
    known = table["scenario"].map({"all hypothetical": gap, "death composite": gap * 0.99**3})
    conclude(
        {
            "the true values are those of the closed forms": not (
                (table["truth"] - known).abs() > limit * table["truth_mcse"] + 1e-9
            ).any(),
            "no estimate is biased": (table["bias"].abs() < limit * table["bias_mcse"]).all(),
            "coverage is 95%": (z[~anchored].abs() < limit).all(),
            "but for Rubin's rules under jump to reference, where it is no less": (z[anchored] > -limit).all(),
        }
    )


if __name__ == "__main__":
    main()
