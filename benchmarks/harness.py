"""Timing, baselines in R, and the form of a benchmark's result."""

import os
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

HERE = Path(__file__).resolve().parent
SHARED = HERE.parent.parent / "shared"


class Figure(NamedTuple):
    what: str
    value: float
    unit: str
    at_most: float | None = None
    at_least: float | None = None


class Unavailable(Exception):
    """The data or the baseline's software is absent."""


Benchmark = Callable[[Path], Iterator[Figure]]
BENCHMARKS: dict[str, Benchmark] = {}


def benchmark(function: Benchmark) -> Benchmark:
    """Register a function that takes a scratch folder and yields figures."""
    BENCHMARKS[function.__name__.replace("_", "-")] = function
    return function


def shared(name: str) -> Path:
    if not (SHARED / name).exists():
        raise Unavailable(f"../shared/{name} is absent")
    return SHARED / name


def timed(work: Callable[[], Any], repeats: int = 5, warm: bool = True) -> tuple[float, Any]:
    """The median seconds, after a call that loads the compiled code, and the last result."""
    result, seconds = work() if warm else None, []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), result


# A child's peak memory includes its parent's at the fork, so a small process starts the one measured.
_MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e6)
"""


def process(*arguments: object, repeats: int = 5, **environment: str) -> tuple[float, float]:
    """The median seconds and peak megabytes of `python ARGUMENTS` as a whole process, on Linux."""
    command = [sys.executable, "-c", _MEASURE, sys.executable, *map(str, arguments)]
    settings = (
        os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | environment
    )  # pip leaves the bytecode of what it installs.
    runs = [subprocess.check_output(command, env=settings).split() for _ in range(repeats)]
    return statistics.median(float(run[0]) for run in runs), statistics.median(float(run[1]) for run in runs)


def run_r(script: str, *arguments: object) -> float:
    """Run a script of benchmarks/baselines, which prints last the seconds that its timed part took."""
    if not shutil.which("Rscript"):
        raise Unavailable("R is not installed")
    done = subprocess.run(
        ["Rscript", HERE / "baselines" / script, *map(str, arguments)], capture_output=True, text=True
    )
    if done.returncode:
        raise Unavailable(f"{script} failed: {done.stderr.strip()}")
    return float(done.stdout.split()[-1])


def effective_rates(baseline: str, seconds: float, ours: Any, their_seconds: float, theirs: Any) -> Iterator[Figure]:
    """Effective draws a second of the worst parameter, on one core, by one estimator from two frames of draws."""
    from mi_toolkit.models.sampling.diagnostics import convergence

    def rate(draws: Any, seconds: float) -> float:
        chains = len(draws.index.unique("chain")) if "chain" in draws.index.names else 1
        return min(convergence(draws[name].to_numpy(float).reshape(chains, -1))[1] for name in draws) / seconds

    mine, other = rate(ours, seconds), rate(theirs, their_seconds)
    yield Figure("Effective draws of the worst parameter, on one core", mine, "a second")
    yield Figure(f"The same for {baseline}", other, "a second")
    yield Figure(f"Ours over {baseline}", mine / other, "times", at_least=10)
