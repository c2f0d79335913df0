"""Tables of the events, of how each scenario handles them, and of what became of every value."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from mi_toolkit.analysis.comparing import Comparing
from mi_toolkit.core.errors import joined
from mi_toolkit.core.labels import natural
from mi_toolkit.data.trial import Trial
from mi_toolkit.imputation.estimand import FATES, Estimand
from mi_toolkit.imputation.scenario import COMPOSITE, HYPOTHETICAL, Scenario
from mi_toolkit.reporting.accounting import accounting
from mi_toolkit.reporting.findings import Findings
from mi_toolkit.reporting.followup.wording import AS_RECORDED, handled
from mi_toolkit.reporting.model import Cell, Table, number
from mi_toolkit.reporting.scenarios import EVENTS_FROM, adjustments, handled_events, what_events_are
from mi_toolkit.reporting.tables.trial import by_arm
from mi_toolkit.reporting.wording import comparison, heading, parameter_words, scenario_words, sentence

_PRECEDENCE = (
    "A composite event overrides the others. Other events after a hypothetical one are ignored. Of the rest, the "
    "earliest whose values are not missing at random decides the imputation."
)
_STRATEGIES = {
    "treatment policy": "Treatment policy: outcomes count regardless of the event",
    HYPOTHETICAL: "Hypothetical: the outcome had the event not occurred. Values observed after it are set aside",
    COMPOSITE: "Composite: the outcome is {}",
}


def events(trial: Trial) -> Table:
    history, rows = trial.events, []
    dated = history.origin == "dates"
    for name in history.kinds if dated else natural(history.reason[history.affecting]):
        own = (history.name == name) if dated else (history.reason == name) & history.affecting
        shown = sentence(name) if dated else name or "Not given"
        rows.append(([shown, "Any"], own.any(axis=1)))
        for visit in np.unique(history.visit[own]):
            rows.append(([shown, [*trial.visits, "None"][visit]], (own & (history.visit == visit)).any(axis=1)))
        for reason in natural(set(history.reason[own]) - {""}) if dated else ():
            rows.append(([f"{shown}: {reason}", "Any"], (own & (history.reason == reason)).any(axis=1)))
    rows.append((["No event", ""], ~((history.name != "") if dated else history.affecting).any(axis=1)))
    notes = [EVENTS_FROM[history.origin]] + ["A subject may have several events."] * (history.visit.shape[1] > 1)
    title, stub = ("Intercurrent events", "Event") if dated else ("Events by reason", "Reason")
    return by_arm(trial, "events", title, [stub, "First affected visit"], rows, notes)


def after_events(trial: Trial) -> Table:
    history, visits = trial.events, np.arange(len(trial.visits))
    starts = {name: np.where(history.name == name, history.visit, len(visits)).min(axis=1) for name in history.kinds}
    rows: list[list[Cell]] = []
    for name, start in [*starts.items(), *[("Any event", trial.event)] * (len(starts) > 1)]:
        seen = trial.observed & (visits >= start[:, None])
        counts = np.eye(len(trial.arms))[trial.arm].T @ np.column_stack([seen, seen.sum(axis=1)])
        if seen.any():
            labels = [*trial.visits, "All visits"]
            rows += [
                [name, visit, *map(number, (*own, own.sum()))] for visit, own in zip(labels, counts.T, strict=True)
            ]
    header = ["Event", "Visit", *trial.arms, "Total"]
    return Table("after_events", "Outcomes observed after an event", header, rows, 2)


def estimands(trial: Trial, scenarios: Sequence[Scenario]) -> Table:
    """It has rows only where a plan says more than a strategy."""
    shown = scenarios if trial.events.origin == "dates" or any(scenario.on for scenario in scenarios) else ()
    rows = [[scenario.name, *map(sentence, row)] for scenario in shown for row in handled_events(trial, scenario)]
    return Table(
        "estimands",
        "Handling of intercurrent events",
        ["Scenario", "Event", "Handling", "Values"],
        rows,
        2,
        [_PRECEDENCE],
    )


def estimand_tables(findings: Findings) -> Iterator[Table]:
    """One for each way of handling the events, with the scenarios that estimate it."""
    trial, main, groups = findings.trial, findings.main_results(), dict[str, list[Scenario]]()
    for scenario in findings.scenarios:
        groups.setdefault(repr(scenario.definition), []).append(scenario)
    for scenarios in groups.values():
        analyses = [
            one
            for one in findings.analyses
            if any(one.applies_to(s) or (one.direct and s.admits(one.name)) for s in scenarios)
        ]
        if not analyses:
            continue
        variables = dict.fromkeys(heading(findings, one, main[one.name]["visit"].iloc[0]) for one in analyses)
        arms = [findings.names.arm(arm) for arm in trial.arms]
        rows = [
            ["Population", findings.options.population],
            ["Treatments", joined([*arms[1:], arms[0] + " (the reference)" * (len(arms) > 1)])],
            *(["Variable", text] for text in variables),
            *(["Summary measure", text] for text in dict.fromkeys(_summary_measure(findings, one) for one in analyses)),
            *(_event_rows if trial.visits else _follow_up_rows)(findings, scenarios),
        ]
        notes = [what_events_are(trial)] + [_PRECEDENCE] * bool(scenarios[0].on and trial.visits)
        part = joined(map(scenario_words, scenarios)) * (len(groups) > 1)
        yield Table("estimands", "Estimand", ["Attribute", "Definition"], rows, 1, notes, part=part)


def _event_rows(findings: Findings, scenarios: Sequence[Scenario]) -> Iterator[list[str]]:
    yield ["Intercurrent events", ""]
    for name, handling, words in handled_events(findings.trial, scenarios[0]):
        yield from [[f"  {name}", _STRATEGIES[handling].format(words)]] if handling else []
    for scenario in scenarios:
        yield [f"Imputation: {scenario_words(scenario)}", ""]
        imputed = [
            (name, words) for name, handling, words in handled_events(findings.trial, scenario) if handling != COMPOSITE
        ]
        imputed = [("Every missing value", imputed[0][1])] if len({words for _, words in imputed}) == 1 else imputed
        yield from ([f"  {name}", sentence(words)] for name, words in imputed)
        yield from (["  Adjustment", sentence(text)] for text in adjustments(scenario, findings.names))


def _follow_up_rows(findings: Findings, scenarios: Sequence[Scenario]) -> Iterator[list[str]]:
    yield ["Intercurrent events", AS_RECORDED]
    for scenario in scenarios:
        yield [f"Early end of follow-up: {scenario_words(scenario)}", ""]
        yield from ([f"  For {reason}", sentence(words)] for reason, words in handled(findings.trial, scenario))
        yield from (["  Adjustment", sentence(text)] for text in adjustments(scenario, findings.names))


def _summary_measure(findings: Findings, analysis: Comparing) -> str:
    trial = findings.trial
    if len(trial.arms) == 1:
        return sentence(parameter_words(analysis.rows(trial, trial.visits[0])[0].parameter))
    primary = analysis.primary_in(trial)
    words = parameter_words(analysis.shown if primary in analysis.test_names else primary).replace("LS ", "")
    pairs = [
        comparison({"arm": arm, "versus": other}, findings.names)
        for arm, other in analysis.comparisons(trial).named_pairs
    ]
    return f"{sentence(words)}, {joined(pairs)}"


def values(trial: Trial, settled: Mapping[str, Estimand]) -> Table:
    """Scenarios with the same counts share their rows."""
    frame, alike = accounting(trial, settled), dict[bytes, list[str]]()
    counts = list(frame.columns[4:])
    for name, rows in frame.groupby("scenario", sort=False):
        alike.setdefault(rows[counts].to_numpy().tobytes(), []).append(name)
    shown = [count for count in counts if frame[count].any() or count in counts[::2][:2]]
    cells: list[list[Cell]] = []
    for names in alike.values():
        rows = frame[frame["scenario"] == names[0]]
        for row in [*rows.to_dict("records"), {"visit": "All visits", "arm": "", **rows[[*shown, "subjects"]].sum()}]:
            cells.append([joined(names), row["visit"], row["arm"], *(number(row[key]) for key in (*shown, "subjects"))])
    meanings = [
        "analysed as observed",
        "observed after a hypothetical event, and then treated as missing",
        "not observed, and imputed",
        "a composite event's value, or a non-response",
        "not observed, and left out of the analysis",
    ]
    note = " ".join(
        f"{sentence(fate)}: {text}." for fate, key, text in zip(FATES, counts, meanings, strict=True) if key in shown
    )
    header = ["Scenario", "Visit", "Arm", *(sentence(key.replace("_", " ")) for key in shown), "Total"]
    return Table("accounting", "What became of each value", header, cells, 3, [note])


def described(trial: Trial, settled: Mapping[str, Estimand]) -> list[Table]:
    scenarios = [estimand.scenario for estimand in settled.values()]
    tables = [events(trial), after_events(trial), estimands(trial, scenarios), values(trial, settled)]
    return [table for table in tables if table.rows]
