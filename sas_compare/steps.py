"""PROC MI steps as SAS code. Their names are our own or plain SAS names, and no user's text enters them."""

import textwrap
from collections.abc import Iterator

from mi_toolkit.extend import Adjustment, Method, Procedure, ProcSteps, Rows, label


def _rows(rows: object) -> str:
    assert isinstance(rows, Rows)
    return f"({rows.variable}='{label(rows.levels[0])}')"


def _method(name: str, method: Method) -> str:
    effects = "" if method.effects is None else " = " + " ".join(map("*".join, method.effects))
    options = [f"k={method.neighbours}"] * (method.kind == "regpmm") + ["link=glogit"] * (method.link == "glogit")
    options += ["likelihood=augment"] * bool(method.augment)
    return f"{method.kind}({name}{effects.rstrip(' =')}{' / ' * bool(options)}{' '.join(options)})"


def _adjustment(one: Adjustment) -> str:
    event = "" if one.event is None else f"(event='{label(one.event)}')"
    return f"adjust({one.variable}{event} / shift={one.shift!r} adjustobs={_rows(one.rows)})"


def _statements(procedure: Procedure, source: str, target: str) -> Iterator[str]:
    options = [f"proc mi data={source} out={target} nimpute={procedure.imputations} seed={procedure.seed} noprint"]
    for key, values in (("round", procedure.rounding), ("minimum", procedure.minimum), ("maximum", procedure.maximum)):
        listed = " ".join(repr(values[name]) if name in values else "." for name in procedure.variables)
        options += [f"{key}={listed}"] * bool(values)
    yield " ".join(options + [f"minmaxiter={procedure.tries}"] * bool(procedure.minimum or procedure.maximum))
    yield from [f"by {' '.join(procedure.by)}"] * bool(procedure.by)
    yield from [f"class {' '.join(procedure.classes)}"] * bool(procedure.classes)
    if procedure.algorithm == "mcmc":
        chain = "multiple" if procedure.multiple_chains else f"single niter={procedure.between}"
        yield f"mcmc impute=monotone nbiter={procedure.iterations} chain={chain}"
    else:
        passes = [f"nbiter={procedure.iterations}"] * (procedure.algorithm == "fcs")
        yield " ".join([procedure.algorithm, *passes, *(_method(*item) for item in procedure.methods.items())])
    mnar = [f"model({name} / modelobs={_rows(rows)})" for name, rows in procedure.donors.items()]
    if mnar := [*mnar, *map(_adjustment, procedure.adjustments)]:
        yield f"mnar {' '.join(mnar)}"
    yield f"var {' '.join(procedure.variables)}"


def step_code(steps: ProcSteps) -> str:
    """From the dataset given.wide to the dataset imputed."""
    lines, source = [], "given.wide"

    def sort(target: str, keys: tuple[str, ...]) -> list[str]:
        return [f"proc sort data={source} out={target};", f"  by {' '.join([*keys, steps.order])};", "run;"]

    for procedure in steps.procedures:
        target = "filled" if procedure.algorithm == "mcmc" else "drawn"
        lines += sort("sorted", procedure.by)
        for place, statement in enumerate(_statements(procedure, "sorted", target)):
            lines += textwrap.wrap(
                f"{statement};",
                100,
                initial_indent="  " * (place > 0),
                subsequent_indent="    ",
                break_on_hyphens=False,
            )
        lines, source = [*lines, "run;", ""], target
    return "\n".join([*lines, *sort("imputed", ("_Imputation_",))])
