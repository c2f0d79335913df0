"""The main job on a continuous endpoint."""

from collections.abc import Iterator
from pathlib import Path

import mi_toolkit as mi
from benchmarks.harness import Figure, benchmark, process, run_r, shared, timed

ANTIDEPRESSANT = {"subject": "PATIENT", "arm": "THERAPY", "reference": "PLACEBO", "visit": "VISIT"}


@benchmark
def main_job(folder: Path) -> Iterator[Figure]:
    plan = shared("plans/antidepressant.toml")
    seconds, _ = timed(lambda: mi.run(plan, folder / "out", report=False), repeats=9)
    yield Figure("Antidepressant plan, 5 scenarios, 1,000 imputations, files to files, in process", seconds, "s", 0.3)
    command = ("-m", "mi_toolkit", "run", plan, "--out", folder / "out", "--no-report")
    whole, memory = process(*command)
    yield Figure("As a whole process, with `--no-report`", whole, "s", 1.5)
    yield Figure("Its peak memory", memory, "MB", 400)
    yield Figure(
        "The first time, with compilation",
        process(*command, repeats=1, NUMBA_CACHE_DIR=str(folder))[0],
        "s",
        6,
    )
    baseline = run_r("mice.R", shared("data/antidepressant.csv"))
    yield Figure('mice (`method="norm"`), MAR and the last visit alone', baseline, "s")
    yield Figure("mice over ours in process", baseline / seconds, "times", at_least=100)


@benchmark
def million_draws(folder: Path) -> Iterator[Figure]:
    trial = mi.Trial.from_file(shared("data/antidepressant.csv"), outcome="CHANGE", **ANTIDEPRESSANT)
    seconds, _ = timed(lambda: mi.fit(trial, mi.MDA(by_visit=["BASVAL"]), draws=1_000_000, seed=1), repeats=3)
    yield Figure("One million draws of Tang's Table 3 model, with their summaries", seconds, "s", 5)


@benchmark
def start_up(folder: Path) -> Iterator[Figure]:
    yield Figure("`mi-toolkit --help`", process("-m", "mi_toolkit", "--help")[0], "s", 0.3)


@benchmark
def diagnostics(folder: Path) -> Iterator[Figure]:
    ours = "import mi_toolkit.commands.run"
    extra = process("-c", f"{ours}, arviz_stats.base")[0] - process("-c", ours)[0]
    yield Figure("What importing arviz-stats for R-hat would add to each run", extra, "s")
