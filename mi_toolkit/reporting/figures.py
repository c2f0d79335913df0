"""The figures of a run."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from scipy import special

from mi_toolkit.core.labels import in_prose
from mi_toolkit.reporting.findings import Completed, Findings
from mi_toolkit.reporting.model import percent, rounded
from mi_toolkit.reporting.plotting import Picture, add_legend, drawing, panels, save, series_styles, wrapped
from mi_toolkit.reporting.tables.models import fit_name
from mi_toolkit.reporting.tables.tipping import axis_names, contrasts
from mi_toolkit.reporting.tables.trial import frequent_patterns
from mi_toolkit.reporting.wording import (
    at_visit,
    comparison,
    hypotheses,
    p_phrase,
    parameter_words,
    places,
    sentence,
    solved_and_fixed,
)

# The file's stem, the report's section, the caption and the figure.
Drawn = tuple[str, str, str, Figure]


def draw_figures(findings: Findings, folder: Path) -> list[Picture]:
    pictures, seen = [], Counter[str]()
    with drawing():
        for draw in (forests, profiles, tipping, patterns, traces, chains):
            for stem, section, caption, figure in draw(findings):
                seen[stem] += 1
                pictures.append(save(figure, folder / f"{stem}-{seen[stem]}.png", section, caption))
    return pictures


def _forest(findings: Findings, rows: pd.DataFrame, labels: Sequence[str]) -> Figure:
    labels = [wrapped(label, 40) for label in labels]
    figure, (axis,) = panels(1, 0.4 + len(rows) * (0.14 + 0.15 * max(1 + label.count("\n") for label in labels)))
    first, heights, decimals = rows.iloc[0], -np.arange(len(rows)), places(findings, "results", rows)
    ratio = first["scale"] == "log"
    axis.set_xscale("log" if ratio else "linear")
    if first["versus"] or first["null"]:
        axis.axvline(first["null"], color="0.5", linestyle="--", linewidth=1)
    finite = np.isfinite(rows[["lower", "upper"]]) & ((rows[["lower", "upper"]] > 0) | (not ratio))
    ends = rows[["lower", "upper"]].where(finite, rows["estimate"], axis=0)
    axis.hlines(heights, ends["lower"], ends["upper"], color="black")
    axis.set_xlim(limits := axis.get_xlim())
    for side, limit in zip(("lower", "upper"), limits, strict=True):  # A one-sided interval runs off the plot.
        axis.hlines(heights[~finite[side]], rows["estimate"][~finite[side]], limit, color="black", linestyle=":")
    shades = np.where(rows["p_value"] < findings.alpha, "black", "white")
    axis.scatter(rows["estimate"], heights, marker="s", c=shades, edgecolors="black", zorder=3)
    axis.set(yticks=heights, yticklabels=labels, ylim=(heights[-1] - 0.6, 0.6))
    axis.set_xlabel(f"{sentence(parameter_words(first['parameter']))}, with {percent(1 - findings.alpha)} interval")
    if ratio:
        axis.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)) if limits[1] > 4 * limits[0] else MaxNLocator(5))
        axis.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.xaxis.set_minor_formatter(NullFormatter())
    for height, row in zip(heights, rows.to_dict("records"), strict=True):
        estimate, lower, upper = (rounded(row[key], decimals) for key in ("estimate", "lower", "upper"))
        text = f"{estimate} ({lower}, {upper}), {p_phrase(findings, row['p_value'])}"
        axis.text(1.02, height, text, transform=axis.get_yaxis_transform(), va="center")
    return figure


def forests(findings: Findings) -> Iterator[Drawn]:
    several, filled = len(findings.trial.arms) > 2, f"A filled square has p < {findings.alpha:g}."
    for name, rows in findings.main_results().items():
        rows = findings.primary(name, rows).sort_values("arm", kind="stable")
        labels = [row["scenario"] + f": {row['arm']}" * several for row in rows.to_dict("records")]
        subject = f"each arm vs {in_prose(findings.trial.arms[0])}" if several else comparison(rows.iloc[0])
        caption = f"Estimates for {subject} {at_visit(rows['visit'].iloc[0])}, by scenario ({name}). {filled}"
        yield "forest", "Results", " ".join([caption, *hypotheses(rows)]), _forest(findings, rows, labels)
    if findings.tables.subgroups is not None:
        for (name, scenario), rows in findings.tables.subgroups.groupby(["analysis", "scenario"], sort=False):
            rows = findings.at_main_visit(findings.primary(name, rows))
            rows = rows.sort_values("arm", kind="stable")
            labels = [
                f"{row['subgroup']} = {row['level']}" + f": {row['arm']}" * several for row in rows.to_dict("records")
            ]
            caption = f"Subgroups {at_visit(rows['visit'].iloc[0])} under {scenario} ({name}). {filled}"
            yield "subgroups", "Results", " ".join([caption, *hypotheses(rows)]), _forest(findings, rows, labels)


def profiles(findings: Findings) -> Iterator[Drawn]:
    """Six scenarios to a figure, so that it fits a page."""
    scenarios = [(name, own) for name, own in findings.completed.items() if np.isfinite(own.means).all()]
    caption = "Unadjusted profiles by visit: of the observed values, of those imputed after an event, and of all."
    for first in range(0, len(scenarios), 6):
        yield "profiles", "Results", caption, _profiles(findings, dict(scenarios[first : first + 6]))


def _profiles(findings: Findings, scenarios: dict[str, Completed]) -> Figure:
    """The values imputed after an event are drawn apart, because they show what a strategy assumes."""
    trial, visits = findings.trial, np.arange(len(findings.trial.visits))
    figure, axes = panels(len(scenarios), 2.5, sharex=True, sharey=True)
    lines = {"Observed": ":", "Imputed after an event": "--", "All": "-"}
    for axis, (name, (estimand, means)) in zip(axes, scenarios.items(), strict=True):
        completed = trial.outcome.copy()
        completed[estimand.imputed] = means
        parts = ~estimand.imputed, estimand.imputed & trial.after_event, True
        for arm, style in zip(range(len(trial.arms)), series_styles(), strict=False):
            for cells, line in zip(parts, lines.values(), strict=True):
                average = pd.DataFrame(np.where(cells, completed, np.nan)[trial.arm == arm]).mean()
                face = style["color"] if line == "-" else "white"
                axis.plot(
                    visits,
                    average,
                    linestyle=line,
                    markersize=4 * (line != ":"),
                    markerfacecolor=face,
                    linewidth=1.2,
                    **style,
                )
        axis.set_title(wrapped(name))
        crowded = len(visits) * max(map(len, trial.visits)) > 28
        axis.set_xticks(visits, [wrapped(visit, 16) for visit in trial.visits], rotation=90 * crowded)
    kind = {"continuous": "Mean", "binary": "Proportion", "ordinal": "Mean level, from 0"}[trial.spec.scale]
    figure.supylabel(wrapped(f"{kind}: {findings.outcome}", 45), fontsize=9)
    keys: list[Any] = [{"linestyle": "", **style} for _, style in zip(trial.arms, series_styles(), strict=False)]
    keys += [{"color": "black", "linestyle": line} for line in lines.values()]
    add_legend(figure, [Line2D([], [], **key) for key in keys], [*trial.arms, *lines])
    return figure


def _mark_significant(axis: Any, rows: pd.DataFrame, alpha: float) -> None:
    """The boundary is interpolated on the normal scale, on which a p-value is nearly linear in the deltas."""
    alternative = rows["alternative"].iloc[0]
    tails = 2 if alternative == "two-sided" else 1
    size = -special.ndtri(rows["p_value"].clip(1e-300, 1 - 1e-16) / tails)
    sign = {"less": -1, "greater": 1}.get(alternative) or np.sign(rows["t"])
    scores = rows.assign(z=sign * size).pivot(index="delta_versus", columns="delta_arm", values="z")
    limit = -special.ndtri(alpha / tails)
    for side, hatch, other in ((-scores, "/", "greater"), (scores, "\\", "less")):
        if alternative != other and side.max(axis=None) > limit:
            axis.contourf(side.columns, side.index, side, [limit, 99], colors="none", hatches=[hatch])
            axis.contour(side.columns, side.index, side, [limit], colors="black", linewidths=2)


def tipping(findings: Findings) -> Iterator[Drawn]:
    for (detail, rows), (_, points) in zip(
        contrasts(findings, findings.tables.tipping), contrasts(findings, findings.tables.tipping_points), strict=True
    ):
        names = [wrapped(name, 45) for name in axis_names(rows)]
        grid = rows.pivot(index="delta_versus", columns="delta_arm", values="p_value")
        along, across = solved_and_fixed(rows)
        nearest = rows[across].abs().idxmin()
        line, (figure, axes) = rows[rows[across] == rows[across][nearest]], panels(2, 2.6, sharex=True)
        axes[0].plot(line[along], line["estimate"], "k.-")
        for side in ("lower", "upper"):
            axes[0].plot(line[along], line[side], color="0.5")
        axes[1].plot(line[along], line["p_value"], "k.-")
        labels = f"{sentence(parameter_words(line['parameter'].iloc[0]))}, with interval", "p-value"
        for axis, level, label in zip(axes, (line["null"].iloc[0], findings.alpha), labels, strict=True):
            axis.axhline(level, color="0.3", linestyle="--", linewidth=1)
            axis.set(xlabel=names[0], ylabel=label)
            for root in points.loc[points[across] == rows[across][nearest], along].dropna():
                axis.axvline(root, color="black", linestyle=":")
        fixed = " ".join([f"{axis_names(rows)[1]}: {rows[across][nearest]:g}.", *hypotheses(rows)])
        yield "tipping-curve", "Tipping points", f"{detail}. {fixed} A dotted line marks any tipping point.", figure
        if min(grid.shape) > 1:
            figure, (axis,) = panels(1, 4)
            mesh = axis.pcolormesh(grid.columns, grid.index, grid, cmap="Greys", vmin=0, vmax=1, rasterized=True)
            figure.colorbar(mesh, label="p-value")
            _mark_significant(axis, rows, findings.alpha)
            axis.set(xlabel=names[0], ylabel=names[1], xlim=grid.columns[[0, -1]], ylim=grid.index[[0, -1]])
            yield (
                "tipping-map",
                "Tipping points",
                f"{detail}. The result is significant (p < {findings.alpha:g}) where hatched: / below the null, \\ "
                "above it. The boundary is interpolated between the grid's points.",
                figure,
            )


def patterns(findings: Findings) -> Iterator[Drawn]:
    trial, shown = findings.trial, frequent_patterns(findings.trial)
    figure, axes = panels(2, 0.9 + 0.1 * len(shown) * (1 + len(trial.arms)), sharey=True)
    heights, width = np.arange(len(shown)), 0.8 / len(trial.arms)
    observed = np.array([trial.observed[members.argmax()] for members in shown.values()])
    axes[0].pcolormesh(
        np.arange(len(trial.visits)),
        heights,
        observed,
        cmap="Greys",
        vmin=-0.15,
        vmax=1.4,
        edgecolors="white",
    )
    axes[0].set_xticks(
        range(len(trial.visits)), [wrapped(visit, 16) for visit in trial.visits], rotation=90 * (len(trial.visits) > 6)
    )
    axes[0].set(yticks=[], xlabel="Visit", ylabel="Pattern", ylim=(len(shown) - 0.5, -0.5))
    bars = [
        axes[1].barh(
            heights - 0.4 + width * (arm + 0.5),
            [100 * members[trial.arm == arm].mean() for members in shown.values()],
            width,
            color=style["color"],
        )
        for arm, style in zip(range(len(trial.arms)), series_styles(), strict=False)
    ]
    axes[1].set_xlabel("Subjects in the arm (%)")
    add_legend(figure, bars, trial.arms)
    yield "patterns", "Data", "The most frequent missing-data patterns. Dark is observed and light is missing.", figure


def traces(findings: Findings) -> Iterator[Drawn]:
    for fit, scenarios in findings.sampled.items() if findings.inference.bayesian else ():
        slowest, draws = fit.to_frame().nsmallest(4, "ess"), fit.draws_frame()
        figure, axes = panels(len(slowest), 1.5, across=2, sharex=True)
        for axis, row in zip(axes, slowest.itertuples(), strict=True):
            kept = draws[row.parameter].unstack("chain").iloc[:: -(-fit.schedule.kept // 500)]
            for chain, style in zip(kept, series_styles(), strict=False):
                axis.plot(kept[chain], color=style["color"], linewidth=0.4)
            axis.set_title(wrapped(f"{row.parameter} (R-hat {rounded(row.rhat, 3)})", 55))
        caption = (
            f"Traces of the slowest parameters of {fit_name(fit.model.name, '; '.join(scenarios))}: the kept draws, "
            "with a shade for each chain."
        )
        yield "traces", "Models", caption, figure


def chains(findings: Findings) -> Iterator[Drawn]:
    """Of the chained models, for the last six series."""
    for scenario, rows in (
        () if findings.tables.chains is None else findings.tables.chains.groupby("scenario", sort=False)
    ):
        series = list(rows.groupby("series", sort=False))[-6:]
        figure, axes = panels(len(series), 1.5, across=2)
        for axis, (name, own) in zip(axes, series, strict=True):
            for (_, chain), style in zip(own.groupby("chain"), series_styles(), strict=False):
                axis.plot(chain["iteration"], chain["value"], color=style["color"], linewidth=0.6)
            axis.set_title(wrapped(name, 55))
            axis.xaxis.set_major_locator(MaxNLocator(integer=True))
        caption = (
            f"The chains of {scenario} by iteration, up to the fifth imputation. After the first iterations they "
            f"should show no trend, and several chains should overlap."
        )
        yield "chains", "Models", caption, figure
