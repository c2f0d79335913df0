"""A scenario in the words of a statistical analysis plan."""

from mi_toolkit.core.errors import joined
from mi_toolkit.core.labels import label, natural
from mi_toolkit.data.followup import FollowUp
from mi_toolkit.data.names import Names
from mi_toolkit.data.spec import GAP
from mi_toolkit.data.trial import Trial
from mi_toolkit.imputation.composite import WORDS
from mi_toolkit.imputation.handling import missing_reasons, of_one_value, rule_for
from mi_toolkit.imputation.scenario import COMPOSITE, HYPOTHETICAL, Handling, Scenario
from mi_toolkit.imputation.strategies import MAR, STRATEGIES, strategy_of
from mi_toolkit.reporting.followup.wording import ending, how_completed, multiplied
from mi_toolkit.reporting.labels import capital

_NO_EVENT = "a missed visit with no event"
EVENTS_FROM = {
    "dates": "An event affects the outcomes assessed after its date, and the missed visits planned after it. A dropout "
    "is at the visit after the last observed one, in a subject with no other event by then.",
    "file": "Each subject's intercurrent events are listed with the first visit that they affect. Subjects "
    "with no event are imputed under MAR, unless the strategy covers every missing value.",
    "dropouts": "The intercurrent event is dropout, which affects the visits after a subject's last observed one.",
}


def what_events_are(trial: Trial | FollowUp) -> str:
    return ending(trial) if isinstance(trial, FollowUp) else EVENTS_FROM[trial.events.origin]


def _value_words(value: float | str | None, only_missing: bool | None) -> str:
    words = WORDS.get(str(value)) or f"the value {label(value)}"
    return words + " where nothing is observed" * bool(only_missing)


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
            rows.append([name + f" ({reason})" * bool(reason), rule.handling.replace("-", " "), words])
    for word in missing_reasons(trial):
        if word in scenario.on and word not in events.kinds and (strategy := of_one_value(scenario, scenario.on[word])):
            rows.append([f"a visit missed for: {word}", "", strategy.words])
    own = of_one_value(scenario, scenario.on[GAP]) if GAP in scenario.on else None
    rows.append([_NO_EVENT, "", (own or (scenario.main if scenario.main.everywhere else MAR)).words])
    return [[capital(name), handling, words] for name, handling, words in rows]


def describe_scenario(scenario: Scenario, names: Names | None = None) -> str:
    exceptions = (
        f"{strategy_of(name, scenario.donors).words} after {reason}" for reason, name in scenario.by_reason.items()
    )
    parts = [scenario.main.words, *exceptions, *(_describe_entry(scenario, *item) for item in scenario.on.items())]
    return "; ".join([*parts, *adjustments(scenario, names or Names())])


def adjustments(scenario: Scenario, names: Names) -> list[str]:
    """What it assumes beyond its strategies."""
    if names.multiplied:
        return multiplied(scenario, names)
    parts = []
    if any(strategy.shifted for strategy in scenario.named):
        form = {"by-visit": "has a value at each visit", "constant": "is constant", "slope": "is linear in time"}
        parts.append(f"the shift after an event in each arm {form[scenario.retrieved]}")
    for arm, tilt in scenario.tilt.items():
        given = f"of {tilt:g} (a log odds ratio)" if isinstance(tilt, float) else f"from {tilt.describe()}"
        parts.append(f"in {names.arm(arm)}, a tilt {given}")
    if scenario.delta:
        deltas = joined(
            f"{', '.join(f'{value:g}' for value in values)}{' by visit' * bool(values[1:])} in {names.arm(arm)}"
            for arm, values in scenario.delta.items()
        )
        parts.append(f"a delta of {deltas}, {delta_rule(scenario)}")
    return parts


def delta_rule(scenario: Scenario) -> str:
    scope = (
        "to the values imputed from the event on" if scenario.delta_applies == "from-event" else "to all imputed values"
    )
    scope += f", for {joined(scenario.delta_reasons)} alone" if scenario.delta_reasons else ""
    lags = ", ".join(f"{lag:g}" for lag in scenario.delta_lags or ())
    mode = "after imputation" if scenario.delta_mode == "marginal" else "visit by visit (sequentially)"
    return f"added {mode} {scope}{f', and accumulated with lag weights {lags}' if lags else ''}"


def how_imputed(trial: Trial | FollowUp, scenario: Scenario, imputes: bool = True) -> list[str]:
    """Sentences of a footnote or of the methods. A direct likelihood `imputes` nothing."""
    if isinstance(trial, FollowUp):
        return how_completed(trial, scenario) + [f"{capital(text)}." for text in multiplied(scenario, trial.names)]
    groups: dict[tuple[str, str], list[str]] = {}
    for name, handling, words in handled_events(trial, scenario):
        groups.setdefault((handling, words if imputes or handling == COMPOSITE else ""), []).append(name)
    sentences, drawn = [], {words for handling, words in groups if handling != COMPOSITE}
    for (handling, words), events in groups.items():
        which = " or ".join(
            name[:1].lower() + name[1:] if name[1:2].islower() or name[:2] == "A " else name for name in events
        )
        treated = _treated(words, trial)
        if handling == COMPOSITE:
            sentences.append(f"After {which} the outcome was {words} (composite strategy).")
        elif handling == HYPOTHETICAL:
            sentences.append(
                f"Values after {which} were set aside (hypothetical strategy){f' and {treated}' * imputes}."
            )
        elif imputes and handling and len(drawn) > 1:
            sentences.append(f"Values missing after {which} were {treated}.")
        elif imputes and not handling:
            others = "Other missing values" if sentences else "Missing values"
            sentences.append(f"{others if _NO_EVENT in which else f'Values at {which}'} were {treated}.")
    extra = adjustments(scenario, trial.names) if imputes else []
    return sentences + [f"{capital('there was ' * text.startswith('a delta') + text)}." for text in extra]


def _treated(words: str, trial: Trial) -> str:
    if words in [one.words for one in STRATEGIES.values() if one.reference_based]:
        return f"imputed by {words} ({trial.names.arm(trial.arms[0])})"
    if words.startswith("no imputation"):
        return "not imputed (observed cases)"
    return (
        f"imputed {'as' if words == MAR.words else 'from' if words.startswith(('the ', 'retrieved')) else 'by'} {words}"
    )
