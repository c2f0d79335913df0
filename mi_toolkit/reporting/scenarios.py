"""A scenario in the words of a statistical analysis plan."""

from mi_toolkit.core.errors import joined
from mi_toolkit.core.labels import in_prose, label, natural
from mi_toolkit.data.spec import GAP
from mi_toolkit.data.trial import Trial
from mi_toolkit.imputation.composite import WORDS
from mi_toolkit.imputation.handling import missing_reasons, of_one_value, rule_for
from mi_toolkit.imputation.scenario import COMPOSITE, HYPOTHETICAL, Handling, Scenario
from mi_toolkit.imputation.strategies import MAR, strategy_of

EVENTS_FROM = {
    "dates": "An event affects the outcomes assessed after its date, and the missed visits planned after it. A dropout "
    "is at the visit after the last observed one, in a subject with no other event by then.",
    "file": "Events are those of the events file. Subjects with no event are imputed under MAR, unless the strategy "
    "covers every missing value.",
    "dropouts": "A subject's event is at the first visit after the last analysed one that was observed.",
}


def _value_words(value: float | str | None, only_missing: bool | None) -> str:
    words = WORDS.get(str(value)) or f"the value {label(value)}"
    return words + " where nothing was observed" * bool(only_missing)


def _describe_entry(scenario: Scenario, word: str, entry: Handling) -> str:
    strategy = scenario.strategy_in(entry) or (MAR if entry.handling == HYPOTHETICAL else None)
    parts = [
        (entry.handling or "").replace("-", " "),
        strategy.words if strategy else "",
        _value_words(entry.value, entry.only_missing) if entry.value is not None else "",
    ]
    return f"for {word}, {', '.join(filter(None, parts)) or 'the same'}"


def handled_events(trial: Trial, scenario: Scenario) -> list[list[str]]:
    """For each event, reason and kind of missing value: its name, its handling and what its values are."""
    events, rows = trial.events, []
    for name in events.kinds:
        reasons = natural(set(events.reason[events.name == name]) & {*scenario.on, *scenario.by_reason} - {name})
        for reason in ["", *(word for word in reasons if scenario.by_reason or word not in events.kinds)]:
            rule = rule_for(scenario, events, name, reason or name * (events.origin == "file"))
            words = _value_words(rule.value, rule.only_missing) if rule.handling == COMPOSITE else rule.strategy.words
            rows.append([name + f": {reason}" * bool(reason), rule.handling.replace("-", " "), words])
    for word in missing_reasons(trial):
        if word in scenario.on and word not in events.kinds and (strategy := of_one_value(scenario, scenario.on[word])):
            rows.append([f"a visit missed for: {word}", "", strategy.words])
    own = of_one_value(scenario, scenario.on[GAP]) if GAP in scenario.on else None
    rows.append(
        ["a missed visit with no event", "", (own or (scenario.main if scenario.main.everywhere else MAR)).words]
    )
    return [[text[:1].upper() + text[1:] for text in row] for row in rows]


def describe_scenario(scenario: Scenario) -> str:
    exceptions = (
        f"{strategy_of(name, scenario.donors).words} after {reason}" for reason, name in scenario.by_reason.items()
    )
    parts = [scenario.main.words, *exceptions, *(_describe_entry(scenario, *item) for item in scenario.on.items())]
    if any(strategy.shifted for strategy in scenario.named):
        parts.append(f"the shift after an event in each arm is {scenario.retrieved}")
    for arm, tilt in scenario.tilt.items():
        given = f"of {tilt:g} (a log odds ratio)" if isinstance(tilt, float) else f"from {tilt.describe()}"
        parts.append(f"in {in_prose(arm)}, a tilt {given}")
    if scenario.delta:
        deltas = joined(
            f"{', '.join(f'{value:g}' for value in values)} in {in_prose(arm)}"
            for arm, values in scenario.delta.items()
        )
        parts.append(f"delta {deltas}, {delta_rule(scenario)}")
    return "; ".join(parts)


def delta_rule(scenario: Scenario) -> str:
    scope = "from the event on" if scenario.delta_applies == "from-event" else "to all missing values"
    scope += f" after {joined(scenario.delta_reasons)}" if scenario.delta_reasons else ""
    lags = ", ".join(f"{lag:g}" for lag in scenario.delta_lags or ())
    return f"{scenario.delta_mode} and applied {scope}{f', accumulated with lag weights {lags}' if lags else ''}"
