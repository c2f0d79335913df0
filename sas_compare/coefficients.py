"""The ParameterEstimates tables of PROC GENMOD and PROC PHREG, as ratios between arms."""

import re

from mi_toolkit import InputError
from mi_toolkit.extend import Note, StoredRun, label
from sas_compare.tables import SasTable, folded

_LIMITS = {"LowerWaldCL": "Lower", "UpperWaldCL": "Upper", "ProbChiSq": "Probt"}


def as_ratios(table: SasTable, run: StoredRun) -> None:
    """A coefficient is an arm against the one that has none. Another table is left as it is."""
    spec, level, term = run.plan.data, table.named("Level1", "ClassVal0"), table.named("Parameter")
    if spec.has_visits or not (level and term):
        return
    frame, name = table.frame, table.mapping.columns.get("arm") or str(spec.arm)
    own = frame[term].map(folded) == folded(name)
    if not own.any() or frame[term].str.contains(rf"(?i)\b{re.escape(name)}\*|\*{re.escape(name)}\b").any():
        raise InputError(
            f"{table.name} needs a coefficient of {name} that is in no product. Name SAS's column for the arm in a "
            "mapping file, or give its table Diffs."
        )
    if df := table.named("DF"):
        own &= frame[df].map(label) != "0"
    arms, results = frame.loc[own, level].map(lambda text: table.mapping.translated("arm", text)), run.table("results")
    others = {
        arm
        for arm in (*results["arm"], *results["versus"])
        if arm and not any(arm in one.combine for one in run.plan.analysis)
    }
    if len(others := {arm for arm in others if arm.casefold() not in set(arms.str.casefold())}) != 1:
        raise InputError(
            f"{table.name} has coefficients for {', '.join(sorted(set(arms)))}, which are not all of the run's arms "
            "but one. Map them with values.arm in a mapping file."
        )
    table.notes.append(Note(f"{table.name}: only the coefficients of {name} are compared."))
    kept = frame[own].drop(columns=[column for column in (level, term, df, table.named("Label")) if column])
    kept = kept.rename(columns={table.named(theirs): ours for theirs, ours in _LIMITS.items()})
    table.frame = kept.assign(
        arm=arms, versus=others.pop(), parameter="rate_ratio" if spec.scale == "count" else "hazard_ratio"
    )
