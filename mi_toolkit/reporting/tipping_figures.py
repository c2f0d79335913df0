"""Figures of tipping grids, whose boundary is the first thing seen."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from scipy import special

from mi_toolkit.reporting.findings import Findings
from mi_toolkit.reporting.numbers import Numbers, factor, measure_words
from mi_toolkit.reporting.plotting import Drawn, add_legend, panels, wrapped
from mi_toolkit.reporting.tables.tipping import axis_names, contrasts, finding, neutral, responder_grids
from mi_toolkit.reporting.wording import hypotheses, solved_and_fixed

SECTION, SHADE = "Tipping points", "0.82"
_LEVELS = (0.001, 0.01, 0.1, 0.25, 0.5)


def _keys(alpha: float) -> tuple[list[Any], list[str]]:
    handles = [Patch(facecolor=shade, edgecolor="0.4") for shade in ("white", SHADE)]
    return handles, [f"Significant (p < {alpha:g})", "Not significant"]


def _map(axis: Any, rows: pd.DataFrame, alpha: float) -> None:
    """The boundary is interpolated on the normal scale, on which a p-value is nearly linear in the deltas."""
    alternative = rows["alternative"].iloc[0]
    tails = 2 if alternative == "two-sided" else 1
    size = -special.ndtri(rows["p_value"].clip(1e-300, 1 - 1e-16) / tails)
    sign = {"less": -1, "greater": 1}.get(alternative) or np.sign(rows["t"])
    scores = rows.assign(z=sign * size).pivot(index="delta_versus", columns="delta_arm", values="z")
    limit, grid = -special.ndtri(alpha / tails), (scores.columns, scores.index)
    axis.set_facecolor(SHADE)
    for side in (side for side, other in ((-scores, "greater"), (scores, "less")) if alternative != other):
        low, high = side.min(axis=None), side.max(axis=None)
        if high > limit:
            axis.contourf(*grid, side, [limit, 99], colors="white")
        levels = {z: f"{p:g}" for p in _LEVELS[::-1] if low < (z := -special.ndtri(p / tails)) < high and p != alpha}
        if levels:
            axis.clabel(axis.contour(*grid, side, list(levels), colors="0.45", linewidths=0.5), fmt=levels, fontsize=7)
        if low < limit < high:
            axis.contour(*grid, side, [limit], colors="black", linewidths=3.5)
    axis.plot(neutral(rows), neutral(rows), "k+", markersize=10, markeredgewidth=1.5)
    axis.set(xlim=scores.columns[[0, -1]], ylim=scores.index[[0, -1]])


def tipping(findings: Findings) -> Iterator[Drawn]:
    for (detail, rows), (_, points) in zip(
        contrasts(findings, findings.tables.tipping), contrasts(findings, findings.tables.tipping_points), strict=True
    ):
        names, (along, across) = [wrapped(name, 45) for name in axis_names(findings, rows)], solved_and_fixed(rows)
        if rows[along].nunique() > 1 and rows[across].nunique() > 1:
            figure, (axis,) = panels(1, 4)
            _map(axis, rows, findings.alpha)
            axis.set(xlabel=names[0], ylabel=names[1])
            handles, labels = _keys(findings.alpha)
            add_legend(figure, [*handles, Line2D([], [], color="black", linewidth=3.5)], [*labels, "Tipping boundary"])
            key = "Thin lines join equal p-values, interpolated within the grid. A cross marks no shift."
            yield "tipping-map", SECTION, f"{detail}. {finding(findings, points)} {key}", figure
        nearest = rows[across].iloc[(rows[across] - neutral(rows)).abs().argmin()]
        line, (figure, axes) = rows[rows[across] == nearest], panels(2, 2.6, sharex=True)
        first = line.iloc[0]
        scale = factor(first["parameter"])
        axes[0].plot(line[along], scale * line["estimate"], "k.-")
        for side in ("lower", "upper"):
            axes[0].plot(line[along], scale * line[side], color="0.5")
        axes[1].plot(line[along], line["p_value"], "k.-")
        titles = (
            wrapped(f"{measure_words(first['parameter'])} ({Numbers(findings, 'tipping', rows).level(first)})", 36),
            "p-value",
        )
        for axis, level, label in zip(axes, (scale * first["null"], findings.alpha), titles, strict=True):
            axis.axhline(level, color="0.3", linestyle="--", linewidth=1)
            axis.set(xlabel=names[0], ylabel=label)
            for root in points.loc[points[across] == nearest, along].dropna():
                axis.axvline(root, color="black", linestyle=":")
        fixed = " ".join([f"{axis_names(findings, rows)[1]}: {nearest:g}.", *hypotheses(rows)])
        yield "tipping-curve", SECTION, f"{detail}. {fixed} A dotted line marks any tipping point.", figure


def responders(findings: Findings) -> Iterator[Drawn]:
    for detail, rows in responder_grids(findings):
        figure, (axis,) = panels(1, 4)
        lost = (
            rows.pivot(index="responders_versus", columns="responders_arm", values="p_value").to_numpy()
            >= findings.alpha
        )
        axis.imshow(lost, origin="lower", aspect="auto", cmap=ListedColormap(["white", SHADE]), vmin=0, vmax=1)
        y, x = np.nonzero(np.diff(lost, axis=1))
        axis.vlines(x + 0.5, y - 0.5, y + 0.5, color="black", linewidth=3, capstyle="projecting")
        y, x = np.nonzero(np.diff(lost, axis=0))
        axis.hlines(y + 0.5, x - 0.5, x + 0.5, color="black", linewidth=3, capstyle="projecting")
        hit = rows[rows["imputations"] > 0]
        sizes = min(90, 40_000 / max(lost.shape) ** 2) * hit["imputations"] / hit["imputations"].max()
        dots = axis.scatter(hit["responders_arm"], hit["responders_versus"], sizes, "0.3", linewidths=0)
        for side, key in ((axis.xaxis, "arm"), (axis.yaxis, "versus")):
            side.set_major_locator(MaxNLocator(integer=True))
            side.set_label_text(wrapped(f"Responders among the missing in {findings.names.arm(rows[key].iloc[0])}", 50))
        axis.set(xlim=(-0.5, lost.shape[1] - 0.5), ylim=(-0.5, lost.shape[0] - 0.5))
        handles, labels = _keys(findings.alpha)
        left = any(not one.derivation for one in findings.scenario(rows["scenario"].iloc[0]).named)
        add_legend(
            figure,
            [*handles, dots],
            [*labels, "With no response where nothing is imputed" if left else "The scenario's imputations"],
        )
        yield (
            "tipping-responders",
            SECTION,
            f"{detail}. The score test for every number of responders among the missing outcomes. A dot's area is its "
            "share of the imputations.",
            figure,
        )
