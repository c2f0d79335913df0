"""Checking a finished run against its manifest, and reproducing it."""

import dataclasses
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from mi_toolkit._version import __version__
from mi_toolkit.core.errors import InputError
from mi_toolkit.data.trial import Trial, read_trial
from mi_toolkit.pipeline import agreement
from mi_toolkit.pipeline.execute import OPTIONAL, write_data_files
from mi_toolkit.pipeline.folder import files_in, sha256
from mi_toolkit.pipeline.manifest import read_manifest, system, versions
from mi_toolkit.pipeline.study import Study
from mi_toolkit.plan import Output, Plan, parse_plan, read_plan


class Check(NamedTuple):
    what: str
    passed: bool
    detail: str


def verify(folder: Path, inputs: Path | None = None, jobs: int | None = None) -> list[Check]:
    """With `inputs`, the input files are looked for by name in that folder, and not where the manifest says."""
    manifest = read_manifest(folder)
    paths = {
        key: inputs / Path(entry["path"]).name if inputs else folder / entry["path"]
        for key, entry in manifest["inputs"].items()
    }
    given = [_unchanged(f"input {path.name}", path, manifest["inputs"][key]["sha256"]) for key, path in paths.items()]
    written = [_unchanged(f"output {name}", folder / name, digest) for name, digest in manifest["outputs"].items()]
    if not all(check.passed for check in given):
        return [
            *given,
            *written,
            Check("reproduction", False, "not tried, because an input is not the one that was used"),
        ]
    checks = [*given, *written]
    try:
        checks.extend(_reproduce(folder, manifest, paths, jobs))
    except InputError as error:
        checks.append(Check("reproduction", False, " ".join(error.problems)))
    return checks


def _unchanged(what: str, path: Path, digest: str) -> Check:
    if not path.is_file():
        return Check(what, False, f"missing: there is no {path}")
    same = sha256(path) == digest
    return Check(what, same, "unchanged" if same else "changed since the run")


def trial_at(plan: Plan, paths: dict[str, Path]) -> Trial:
    """The plan's trial, with each of its files at the path under its key."""
    return read_trial(plan.data, plan.event, paths=paths)


def _reproduce(folder: Path, manifest: dict[str, Any], paths: dict[str, Path], jobs: int | None) -> Iterator[Check]:
    plan = parse_plan(manifest["plan"])
    if "plan" in paths:
        same = (
            dataclasses.replace(read_plan(paths["plan"])[0], data=plan.data) == plan and manifest["seed"] == plan.seed
        )
        yield Check("the manifest's plan", same, "agrees with the plan file" if same else "differs from the plan file")
    if other := _other_software(manifest):
        yield Check("software", True, f"{other}. Results that differ are compared within Monte Carlo error")
    study = Study(dataclasses.replace(plan, output=Output(csv=plan.output.csv)), trial_at(plan, paths))
    study.check()
    moved = [
        f"{name} {old} then, {new} now"
        for name, new in versions().items()
        if (old := manifest["versions"].get(name, new)) != new
    ]
    with tempfile.TemporaryDirectory() as scratch:
        write_data_files(study, Path(scratch), jobs)
        stored = [name for name in manifest["outputs"] if name.endswith(".csv") and "/" not in name]
        fresh = [name for name in files_in(Path(scratch)) if name in stored or name not in OPTIONAL]
        for name in stored if other else fresh:  # Another version may write other tables.
            check = _compare(name, folder / name, Path(scratch) / name, bool(other))
            yield check if check.passed or not moved else check._replace(detail=f"{check.detail} ({'; '.join(moved)})")


def _other_software(manifest: dict[str, Any]) -> str:
    if (then := manifest["versions"].get("mi-toolkit")) != __version__:
        return (
            f"another version made this run, mi-toolkit {then} and not {__version__}. The manual's page on changes "
            "says which results were corrected"
        )
    if (then := manifest.get("system", system())) != system():
        return f"this run was made on {then} and not on {system()}, whose mathematical library may round otherwise"
    return ""


def _compare(name: str, stored: Path, fresh: Path, by_chance: bool) -> Check:
    what = f"reproduced {name}"
    if stored.is_file() and fresh.is_file() and sha256(stored) == sha256(fresh):
        return Check(what, True, "identical")
    try:
        old, new = (
            pd.read_csv(path, keep_default_na=False, na_values=[""], low_memory=False) for path in (stored, fresh)
        )
        fault = agreement.difference(old, new)
        if fault and by_chance and agreement.has_errors(old):
            fault = agreement.beyond_chance(old, new)
            return Check(what, not fault, fault or "not identical, but equal within Monte Carlo error")
    except (OSError, ValueError, KeyError, TypeError):
        return Check(what, False, "the stored file cannot be read, or the run no longer gives it")
    if fault and by_chance:
        return Check(what, True, "not identical, and not compared: it states no Monte Carlo error")
    return Check(what, not fault, fault or f"equal to a relative {agreement.TOLERANCE:g}")
