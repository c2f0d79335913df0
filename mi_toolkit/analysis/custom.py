"""`analyze`: a built-in analysis, or the user's own function of one completed dataset."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mi_toolkit.analysis.comparing import Comparing
from mi_toolkit.analysis.estimates import Block, Estimates, Parameter
from mi_toolkit.core import progress
from mi_toolkit.core.arrays import Floats
from mi_toolkit.core.errors import InputError, counted, listing, quoted, warning
from mi_toolkit.data.trial import Trial
from mi_toolkit.imputation.followup.imputed import ImputedFollowUp
from mi_toolkit.imputation.imputed import Imputed

_FORMS = (
    "The analysis function must return a fitted statsmodels model; a dict of name: (estimate, se) or "
    "(estimate, se, df); or a DataFrame indexed by name, with the columns estimate, se and optionally df."
)
_EMPTY_OUTCOMES = warning(
    "An outcome that is a non-response, or is ranked worst, is empty in the datasets. The analysis function must "
    "count it so: a model that drops empty rows gives a complete-case result."
)


def analyze(
    imputed: Imputed | ImputedFollowUp | Trial, analysis: Comparing | Callable[[pd.DataFrame], Any]
) -> Estimates:
    """Apply an analysis to every imputation.

    A function gets one completed dataset, with a row for each subject and visit. It returns a fitted statsmodels
    model, or a dict of name: (estimate, se[, df]), or a DataFrame indexed by name with those columns.
    An MMRM also takes a Trial, for the direct-likelihood analysis of the observed outcomes.
    """
    if (
        isinstance(imputed, Trial)
        and isinstance(analysis, Comparing)
        and (direct := analysis.observed_estimates(imputed))
    ):
        return direct
    if (
        not isinstance(imputed, Imputed | ImputedFollowUp)
        or isinstance(analysis, type)
        or not (isinstance(analysis, Comparing) or callable(analysis))
    ):
        raise InputError("analyze takes the result of impute, and an analysis such as Ancova() or a function.")
    if isinstance(analysis, Comparing):
        analysis.check_scale(imputed.trial.spec.scale)
        return analysis.run(imputed)
    name = getattr(analysis, "__name__", "custom").strip("<>")
    tables: list[pd.DataFrame] = []
    covariances = []
    with progress.task(f"Analysing with {name}", len(imputed)) as report:
        for dataset in imputed:
            table, covariance = _read_result(analysis(dataset))
            if tables and not table.index.equals(tables[0].index):
                raise InputError(
                    f"The analysis function gave {quoted(tables[0].index)} for imputation 1 but {quoted(table.index)} "
                    f"for imputation {len(tables) + 1}. It must estimate the same parameters each time."
                )
            tables.append(table)
            covariances.append(covariance)
            report(1)
    estimate, se, df = np.array(tables).transpose(2, 0, 1)
    if (failed := ~(np.isfinite(estimate) & np.isfinite(se) & (se >= 0) & (df > 0))).any():
        numbers = np.flatnonzero(failed.any(axis=1)) + 1
        raise InputError(
            f"The analysis function gave no usable estimate of {quoted(tables[0].index[failed.any(axis=0)])} for "
            f"{counted(len(numbers), 'imputation')} ({listing(numbers)}). None can be dropped: change the analysis."
        )
    stacked = None if any(item is None for item in covariances) else np.array(covariances)
    block = Block([Parameter(str(parameter)) for parameter in tables[0].index], estimate, se**2, df, stacked)
    empty = (
        isinstance(imputed, Imputed) and (np.isnan(imputed.values[0]) & ~imputed.estimand.absent[imputed.cells]).any()
    )
    notes = [*imputed.notes, *[_EMPTY_OUTCOMES] * bool(empty)]
    return Estimates.join(imputed.scenario.name, name, [block], "barnard-rubin", notes, imputed.samples)


def _read_result(result: Any) -> tuple[pd.DataFrame, Floats | None]:
    """Estimate, se and df by name, and the covariance if the result has one."""
    covariance = None
    try:
        if isinstance(result, Mapping):
            rows = {name: (*values, np.inf)[:3] for name, values in result.items() if len(values) in (2, 3)}
            result = pd.DataFrame([rows[name] for name in result], list(result), ["estimate", "se", "df"])
        elif not isinstance(result, pd.DataFrame):
            covariance = np.asarray(result.cov_params())
            df = getattr(result, "df_resid_inference", result.df_resid) if result.use_t else np.inf
            result = pd.DataFrame({"estimate": result.params, "se": result.bse, "df": df})
        table = result.assign(df=result.get("df", np.inf))[["estimate", "se", "df"]].astype(float)
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(_FORMS) from error
    if table.empty:
        raise InputError(_FORMS)
    return table, covariance
