"""Trials and plans drawn from the whole plan language. A new key is added here, and the laws then cover it."""

import copy
from typing import NamedTuple

import numpy as np
import pandas as pd
from helpers import KEYS

import mi_toolkit as mi
from mi_toolkit.pipeline.compute import compute
from mi_toolkit.pipeline.study import Study
from mi_toolkit.plan import parse_plan

BINARY_MODELS = ["mvp", "probit-nmar", "shrinkage-tilt", "sequential-logistic", "logit-selection"]
GAUSSIAN = ["mar", "j2r", "cr", "cir", "lmcf", "washout", "retrieved-dropout"]
STRATEGIES = {
    "mda": [*GAUSSIAN, "rtb", "rtb"],
    "mvp": GAUSSIAN,
    "probit-nmar": [*GAUSSIAN, "mnar", "mnar", "mnar"],
    **dict.fromkeys(BINARY_MODELS[2:], ("mar", "j2r", "cr", "mnar", "mnar")),
}
CARRIED = ["locf", "bocf", "observed"]
REASONS = ["Adverse event", "Moved"]
# Short chains: no law depends on their convergence.
CHAINS = {"chains": 2, "burn_in": 50, "thin": 1}


class Case(NamedTuple):
    rows: pd.DataFrame
    events: pd.DataFrame | None
    keys: dict

    def study(self):
        plan = parse_plan(self.keys)
        trial = mi.Trial.from_frame(self.rows, events=self.events, event=plan.event, **self.keys["data"])
        return Study(plan, trial)

    def edited(self, **parts):
        return self._replace(**{"keys": copy.deepcopy(self.keys), **parts})


class Result(NamedTuple):
    run: mi.Run
    imputed: dict

    @property
    def said(self):
        return " ".join(note.text for note in self.run.notes)


class LateRefusal(AssertionError):
    pass


# Only the imputations, or the fit, can show these.
LEFT_TO_CHANCE = ("imputed datasets (", "does not converge", "broke down", "cannot be fitted", "An imputed count would")


def run(case):
    """Raises InputError if the plan is refused, as `check` would or by chance."""
    study, imputed = case.study(), {}
    study.check()
    try:
        return Result(compute(study, 1, lambda made: imputed.setdefault(made.scenario.name, made)), imputed)
    except mi.InputError as error:
        if not any(words in str(error) for words in LEFT_TO_CHANCE):
            raise LateRefusal(str(error)) from error
        raise


class Draw:
    def __init__(self, seed):
        self.rng = np.random.default_rng([seed, 2026])

    def chance(self, probability):
        return bool(self.rng.random() < probability)

    def one(self, *choices):
        return copy.deepcopy(choices[self.rng.integers(len(choices))])

    def some(self, probability, **options):
        """Each key with this probability, and one of its values."""
        return {key: self.one(*values) for key, values in options.items() if self.chance(probability)}


def subjects(draw, arms, visits, size, effect=(1, 1)):
    """A continuous outcome with nothing missing. `effect` multiplies the treatment's in women and in men."""
    rng, p = draw.rng, len(visits)
    arm, male, base = np.arange(size) % len(arms), rng.random(size) < 0.5, rng.normal(20, 4, size).round()
    mean = (
        -0.3 * (base - 20)[:, None]
        + male[:, None]
        - np.outer(1 + (arm > 0) * np.take(effect, male), np.arange(1, p + 1) / p * 2)
    )
    outcome = (mean + 2 * rng.standard_normal((size, 1)) + 2.2 * rng.standard_normal((size, p))).round(2)
    baseline = {
        "USUBJID": [f"S{i:03d}" for i in range(size)],
        "TRT": np.take(arms, arm),
        "BASE": base,
        "SEX": np.where(male, "M", "F"),
        "REGIONN": rng.integers(1, 4, size),
        "SITE": np.char.add("site ", rng.integers(1, 7, size).astype(str)),
    }
    rows = pd.DataFrame({name: np.repeat(values, p) for name, values in baseline.items()})
    dummies = {f"AT{j}": np.tile(np.arange(p) == j, size) * 1.0 for j in range(p)}
    return rows.assign(WEEK=visits * size, TIME=np.tile(np.arange(1.0, p + 1), size), **dummies, CHG=outcome.ravel())


def with_dropout(draw, rows, visits, listed):
    rng, shape = draw.rng, (len(rows) // len(visits), len(visits))
    rate = np.r_[draw.one(0, 0, 0.08) if shape[1] > 1 else 0.25, np.full(shape[1] - 1, draw.one(0.12, 0.25))]
    after = np.cumsum(rng.random(shape) < rate, axis=1) > 0
    if draw.chance(0.06):  # One arm is complete.
        after[rows["TRT"].to_numpy()[:: shape[1]] == draw.one(*rows["TRT"].unique())] = False
    gone = (after & (rng.random((shape[0], 1)) >= listed * draw.one(0, 0.5, 0.5))) | (
        rng.random(shape) < draw.one(0, 0, 0.06)
    )
    who = after.any(axis=1)
    events = pd.DataFrame(
        {
            "USUBJID": rows["USUBJID"].to_numpy()[:: shape[1]][who],
            "WEEK": np.take(visits, after.argmax(axis=1)[who]),
            "REASON": rng.choice(REASONS, who.sum()),
        }
    )
    return rows.assign(CHG=rows["CHG"].mask(gone.ravel())), events if listed else None


def on_scale(rows, scale):
    cutpoints = {"continuous": None, "binary": [-2], "ordinal": [-4.5, -2, 0.5]}[scale]
    if cutpoints is None:
        return rows
    return rows.assign(CHG=np.where(rows["CHG"].isna(), np.nan, np.searchsorted(cutpoints, rows["CHG"])))


def model(draw, kind, p):
    by_visit = [["BASE"], ["BASE", "SEX"], ["BASE", "SEX", "arm:SEX"], ["BASE", "arm:BASE"], ["REGIONN", "arm:REGIONN"]]
    common = [["SITE"], ["SEX"], ["BASE:TIME"], ["REGIONN"]] * 2 + [["arm"]]
    missingness = [
        {"covariates": ["BASE"]}, {"prior": "normal"}, {"prior": "jeffreys"}, {"variance": 4.0}, {"current": 2.0},
        {"other_variance": 1.0},
    ]  # fmt: skip
    firm = [{"precision": 5.0}, {"precision": 5.0, "mean": 0.5}, {"common_precision": 50.0}]
    firm += [{"common_precision": 50.0, "common_mean": 0.5}]
    options = {
        "mda": {"common": common, "covariance": ["by_arm"], "prior": [*firm, {"df": 6.0, "scale": 3.0}]},
        "mvp": {
            "common": common,
            "sampler": ["gibbs", "mh-joint", "mh-marginal"],
            "update": ["sequential"],
            "prior": [*firm, {"lkj": 3.0}, {"df": p + 5.0}, {"cutpoint_precision": 2.0, "cutpoint_mean": [1.0]}],
        },
        "probit-nmar": {
            "common": common,
            "cluster": ["SITE"],
            "ignorable": [True],
            "missingness": missingness,
            "prior": [{"precision": 5.0}, {"common_precision": 50.0}, {"cluster_variance": 0.1}],
        },
        "shrinkage-tilt": {"structure": ["saturated", "markov"], "expected_count": ["min", 3.0]},
        "sequential-logistic": {
            "order": [0, 1, 3],
            "interactions": [True],
            "missingness": missingness,
            "prior": [{"variance": 1.0}, {"hierarchy": True}, {"scale": 3.0}, {"hierarchy": True, "extra_df": 9.0}],
        },
        "logit-selection": {
            "fixed": [["visit", "visit:arm"], ["time", "BASE"], ["WEEK", "WEEK:arm"], ["SEX", "arm:SEX"]],
            "random": [["Intercept", "time"], []],
            "dropout": [["current"], ["arm", "current", "current:arm"]],
            "forced": [["arm", "random: Intercept"]],
            "times": [[float(j * j) for j in range(p)]],
            "extrapolate": [True],
            "prior": [
                {"exclusion": 0.1}, {"variance": 1.0}, {"intercept_variance": 1.0}, {"cholesky_variance": 0.1},
                {"standardize": False},
            ],
        },
    }[kind]  # fmt: skip
    terms = draw.some(0.8, by_visit=by_visit) if kind not in ("shrinkage-tilt", "logit-selection") else {}
    return {"kind": kind, **CHAINS, **terms, **draw.some(0.22, **options)}


def analysis(draw, scale, visits, kinds):
    kind, covariates = draw.one(*kinds), [["BASE"], ["BASE", "SEX"], ["BASE", "arm:BASE"], ["REGIONN"]]
    binary = {"any_visit": [True]}
    options = {
        "ancova": {"weights": ["equal"], "null": [1.5]},
        "mmrm": {
            "by_visit": [["SEX"]],
            "common": [["SITE"]],
            "covariance": ["by_arm"],
            "structure": [["ar1"], ["compound-symmetry-heterogeneous", "compound-symmetry"]],
            "denominator_df": ["satterthwaite"],
            "data": ["observed", "imputed"],
            "after_event": ["drop"],
            "weights": ["equal"],
        },
        "proportions": binary | {"null": [-0.1]},
        "logistic": binary | {"variance": ["conditional"], "null": [{"odds_ratio": 0.8}], "primary": ["risk_ratio"]},
        "cmh": binary | {"odds_ratio": [False], "test": ["score"], "null": [{"risk_difference": -0.1}]},
        "proportional-odds": {"null": [0.8]},
    }[kind]
    shared = {"visits": [visits[-1:], visits[:1]], "alternative": ["less", "greater"], "df_method": ["rubin"]}
    keys = {
        "kind": kind,
        **draw.some(0.2, **options, **shared),
        **draw.some(0.25, subgroups=[["SEX"], ["SEX"], ["REGIONN"]]),
    }
    if kind == "cmh":
        keys |= draw.some(0.7, strata=[["SEX"], ["SITE"], ["SEX", "REGIONN"]])
    elif kind != "proportions":
        keys |= draw.some(0.7, covariates=covariates) | draw.some(0.6 * (kind == "logistic"), firth=[True])
    if kind in ("proportions", "logistic", "cmh") and scale != "binary":
        rules = [{"at_most": -2.0}, {"below": -10.0, "percent_of": "BASE"}, {"above": 18.0, "plus": "BASE"}]
        ordinal = [{"at_least": 2.0}, {"at_least": 0.0, "minus": "REGIONN"}]
        keys["responder"] = draw.one(*(rules if scale == "continuous" else ordinal))
    return keys


def scenario(draw, kind, arms, p, listed):
    strategy = draw.one(*STRATEGIES[kind], *["nri"] * (kind != "mda" or draw.chance(0.3)))
    if strategy == "retrieved-dropout" and not listed and draw.chance(0.9):
        strategy = "j2r"
    keys = {"name": "S", "strategy": strategy}
    if draw.chance(0.5):
        steps = [0.0] * p
        steps[draw.rng.integers(p)] = size = 6.0 if kind == "mda" else 0.8
        keys["delta"] = draw.one({arms[-1]: size}, {arms[-1]: steps}, {arms[0]: -size, arms[-1]: size / 2})
    rare = {"retrieved": ["constant", "slope"], "min_retrieved": [1]}
    keys |= draw.some(0.6 if strategy == "retrieved-dropout" else 0.02, **rare)
    keys |= draw.some(0.5 if strategy == "rtb" else 0.02, returns_to=[0.0, 0.0, "BASE"])
    deltas = {
        "delta_mode": ["sequential"],
        "delta_applies": ["all-missing"],
        "delta_lags": [[1.0 + j for j in range(p)]],
    }
    keys |= draw.some(0.2 if "delta" in keys else 0.03, **deltas, **{"delta_reasons": [REASONS[:1]]} if listed else {})
    if listed and draw.chance(0.35):
        keys["by_reason"] = {REASONS[1]: draw.one(*STRATEGIES[kind], "nri")}
    if strategy == "mnar" and draw.chance({"shrinkage-tilt": 0.95, "logit-selection": 0.05}.get(kind, 0.4)):
        risks = {
            "dropout_rates": [0.1],
            "minimum": [2.0],
            "median": [3.0],
            "maximum": [4.0],
            "scale": 0.5,
            "shift": 1.0,
        }
        keys["tilt"] = draw.one({arms[-1]: 3.0}, {arms[0]: -2.0, arms[-1]: 2.0}, {arms[-1]: risks})
    return keys


def drawn(seed):
    case, draw = by_visit(seed), Draw(seed + 10**9)
    case = with_estimand(draw, case) if draw.chance(0.55) else case
    case = chained(draw, case) if draw.chance(0.02 if "inference" in case.keys else 0.25) else case
    return confirmatory(Draw(seed + 2 * 10**9), case)


def confirmatory(draw, case):
    """Other comparisons, ranks, the bootstrap, hypotheses and labels."""
    keys, (analysis,), (scenario,) = case.keys, case.keys["analysis"], case.keys["scenario"]
    arms, visits = case.rows["TRT"].unique().tolist(), case.rows["WEEK"].unique().tolist()
    if keys["data"]["scale"] != "binary" and draw.chance(0.7 if "worst-rank" in str(scenario) else 0.15):
        analysis = {key: analysis[key] for key in ("visits", "alternative", "subgroups", "endpoint") if key in analysis}
        analysis |= {"kind": "rank", **draw.some(0.5, strata=[["SEX"], ["SITE"]], test=["aligned", "koch", "anova"])}
        analysis |= draw.some(
            0.7 * (analysis.get("test") in ("koch", "anova")), covariates=[["BASE"], ["BASE", "REGIONN"]]
        )
        analysis |= draw.some(0.25, align=["mean", "hl"], shift=[False], primary=["win_odds"])
        keys["analysis"], scenario["analyses"] = [analysis], ["rank"]
    options = {
        "ancova": {"variance": ["unconditional"], "average": [{"late": visits[-2:]}]},
        "mmrm": {"average": [{"late": visits[-2:]}], "slope": [{str(visit): j * j for j, visit in enumerate(visits)}]},
        "rank": {"average": [{"late": visits[-2:]}]},
        **{kind: {"interval": ["newcombe", "miettinen-nurminen"]} for kind in ("proportions", "cmh")},
    }.get(analysis["kind"], {})
    analysis |= draw.some(0.3 * (len(visits) > 1), **options)
    analysis |= draw.some(0.4 * (len(arms) > 2), versus=[arms[-1:], arms[:2]], combine=[{"Both": arms[1:]}])
    if keys["model"][0]["kind"] == "mda" and draw.chance(0.25):
        draw.one(keys, scenario)["inference"] = "bootstrap"
    if analysis["kind"] in ("proportions", "logistic", "cmh") and len(arms) > 1 and draw.chance(0.15):
        keys["tipping"] = [{"scenario": "S", "responders": True}]
    if len(arms) > 1 and draw.chance(0.2):
        visit = "any" if analysis.get("any_visit") else analysis.get("visits", visits)[-1]
        row = {"scenario": "S", "visit": visit, "versus": analysis.get("versus", arms)[0]}
        row |= draw.some(0.1, parameter=["odds_ratio", "difference"])
        keys["hypothesis"] = [row | {"arm": arm} for arm in arms if arm != row["versus"]]
        keys["multiplicity"] = {"procedure": draw.one("fixed-sequence", "holm", "hochberg", "bonferroni", "dunnett")}
    return case


def donors(draw, case):
    words = ["Stop"] if "event" in case.keys else ["dropout"] if case.events is None else REASONS[:1]
    keys = draw.some(0.5, arm=["reference", "all"], history=["none", "last-before-event"])
    keys |= draw.some(0.5, status=["before-event", "after-event", "same"], fallback=["washout", {"arm": "all"}])
    return keys | draw.some(0.15, events=[words], min_donors=[25])


def chained(draw, case):
    """The same plan under a chained model, with donors in place of the strategies that need a joint one."""
    data, (scenario,), rows = case.keys["data"], case.keys["scenario"], case.rows
    kind = draw.one("monotone", "fcs")
    options = {"method": ["pmm"], "neighbours": [2], "within": [["arm"], ["SEX"]], "auxiliary": [["PGI"]]}
    options |= {"seeds": [{"visits": 5}, {"gaps": 7}]}
    options |= {"gaps_within": [["arm"]], "multiple_chains": [True], "thin": [3]} if kind == "monotone" else {}
    keys = {"kind": kind, "burn_in": 3, **draw.some(0.2, **options)}
    keys |= draw.some(0.8, by_visit=[["BASE"], ["BASE", "SEX"], ["BASE", "SEX", "arm:SEX"]])
    case.keys["model"] = [keys | draw.some(0.05 if data["scale"] == "continuous" else 0.8, augment=[True])]
    if "auxiliary" in keys:
        noise = draw.rng.normal(size=len(rows)).round(2)
        rows = rows.assign(PGI=(rows["CHG"].fillna(0) + noise).mask(draw.rng.random(len(rows)) < 0.1))
    if "fill_missing" in data or draw.chance(0.15):
        data["fill_missing"] = "impute"
        rows = rows.assign(BASE=rows["BASE"].mask(rows["USUBJID"].isin(["S001", "S006"])))
    own = ["mar", "cr", "washout", "nri", *CARRIED]
    for entry in (scenario, *scenario.get("on", {}).values()):
        if entry.get("strategy", "mar") not in own:
            entry |= {"strategy": "donors", "donors": donors(draw, case)}
    for word, strategy in scenario.get("by_reason", {}).items():
        scenario["by_reason"][word] = strategy if strategy in own else "cr"
    scenario.pop("tilt", None)
    scenario |= draw.some(0.1, needed_visits=[rows["WEEK"].tolist()[-1:]])
    for grid in case.keys.get("tipping", []):
        grid["deltas"] = grid.pop("tilts", None) or grid["deltas"]
    return case._replace(rows=rows)


def by_visit(seed):
    """A plan whose events, if any, are listed by visit, and are all under treatment policy."""
    draw = Draw(seed)
    scale = draw.one("continuous", "continuous", "continuous", "binary", "binary", "binary", "ordinal")
    kind = {"continuous": "mda", "binary": draw.one(*BINARY_MODELS), "ordinal": "mvp"}[scale]
    arms = draw.one(*[["Placebo", "Active"]] * 8, *[["Placebo", "High", "Low"]] * 3, ["All"])
    visits = draw.one([4], [4, 8], *[[4, 8, 12]] * 3, ["Week 2", "Week 4", "Week 8", "Week 24"])
    listed, jackknife = draw.chance(0.5), scale == "continuous" and draw.chance(0.3)
    rows = subjects(draw, arms, visits, draw.one(12, 40, 40, 40, 40) * max(2, len(arms)))
    rows, events = with_dropout(draw, rows, visits, listed)
    data = KEYS | {"scale": scale} | {"reason": "REASON"} if listed else KEYS | {"scale": scale}
    if len(arms) == 1:
        data = {key: value for key, value in data.items() if key not in ("arm", "reference")} | {"one_group": True}
    data |= draw.some(0.3, categorical=[["REGIONN"]]) | draw.some(0.05, fill_missing=[{"BASE": "median"}])
    if "fill_missing" in data and draw.chance(0.7):
        rows.loc[rows["USUBJID"] == "S001", "BASE"] = np.nan
    if scale == "continuous" and draw.chance(0.05 if jackknife else 0.45):
        low, high = rows["CHG"].min(), rows["CHG"].max()
        total = {"lower": (rows["CHG"] + rows["BASE"]).min().item(), "baseline": "BASE"}
        data |= draw.some(0.7, bounds=[{"lower": low.item(), "upper": high.item()}, total], round_to=[0.5])
    kinds = ["proportions", "logistic", "cmh"] + {
        "continuous": ["ancova", "ancova", "mmrm", "mmrm"],
        "binary": ["proportions", "ancova"],
        "ordinal": ["proportional-odds"] * 3,
    }[scale]
    keys = {
        "seed": seed,
        "imputations": 12,
        "data": data,
        "model": [model(draw, kind, len(visits))],
        "analysis": [analysis(draw, scale, visits, ["ancova"] * 30 * jackknife + kinds)],
        "scenario": [scenario(draw, kind, arms, len(visits), listed)],
        **draw.some(0.1, alpha=[0.1]),
    }
    if jackknife:
        keys["inference"] = "conditional-mean"
    if len(arms) > 1 and draw.chance(0.2):
        varied = "tilts" if keys["scenario"][0]["strategy"] == "mnar" and draw.chance(0.5) else "deltas"
        grid = draw.one({arms[-1]: [0.0, 4.0]}, {arms[0]: [-2.0, 0.0], arms[-1]: [0.0, 4.0]})
        keys["tipping"] = [{"scenario": "S", varied: grid, **draw.some(0.3, visit=visits[:1])}]
    return Case(on_scale(rows, scale), events, keys)


def with_dates(draw, case):
    """The listed events become a dated one, and two more kinds join it."""
    rows, rng, data = case.rows, draw.rng, case.keys["data"]
    visits, people = rows["WEEK"].unique().tolist(), rows["USUBJID"].unique()
    planned = {str(visit): 28.0 * (j + 1) for j, visit in enumerate(visits)}

    def dates(days):
        shown = (pd.Timestamp("2024-01-23") + pd.to_timedelta(days.fillna(0), "D")).dt.strftime(form)
        return shown.where(days.notna())

    def each(values):
        return rows["USUBJID"].map(values)

    def some_days(share):
        return each(
            pd.Series(rng.integers(29, 28 * len(visits) + 9, len(people)), people)[rng.random(len(people)) < share]
        )

    form, listed = draw.one("%Y-%m-%d", "%d/%m/%Y"), case.events.set_index("USUBJID")
    stop = each(listed["WEEK"].astype(str).map(planned).astype(float) - 10)
    rows = rows.assign(
        DAY1=dates(0 * rows["TIME"]),
        ADT=dates(28 * rows["TIME"] + rng.integers(-3, 3, len(rows))),
        STOPDT=dates(stop),
        STOPFL=np.where(stop.isna(), "N", "Y"),
        REASON=each(listed["REASON"]),
        RESCDY=some_days(0.2),
        DTHDT=dates(some_days(0.08)),
    )
    del data["reason"]
    data |= {"date": "ADT", "start": "DAY1", "visit_days": planned}
    data |= draw.some(0.2, date_order=["dmy"], partial_dates=["earliest"])
    case.keys["event"] = [
        {"name": "Stop", "date": "STOPDT", "reason": "REASON", **draw.some(0.4, where=[{"STOPFL": "Y"}], grace=[14])},
        {"name": "Rescue", "date": "RESCDY"},
        {"name": "Death", "date": "DTHDT", **draw.some(0.1, tier=[1], partial_dates=["latest"])},
    ]
    return case._replace(rows=rows, events=None)


def handling(draw, case):
    kind, scale = case.keys["model"][0]["kind"], case.keys["data"]["scale"]
    main = case.keys["scenario"][0]["strategy"]
    strategies = ["mnar"] if main == "mnar" else [*(s for s in STRATEGIES[kind] if s != "mnar"), *CARRIED]
    values = [1.0, 1.0, "baseline", "own-worst", "own-worst-with-baseline", "worst-rank"]
    values += ["non-response"] * 4 * ("responder" in case.keys["analysis"][0] or scale == "binary")
    composite = {"handling": "composite", "value": draw.one(*values), **draw.some(0.3, only_missing=[True])}
    hypothetical = {"handling": "hypothetical", **draw.some(1 if main == "mnar" else 0.4, strategy=strategies)}
    composite |= draw.some(0.3 * (composite["value"] == "worst-rank"), tier=[2])
    return draw.one(composite, hypothetical, hypothetical, {"strategy": draw.one(*strategies)})


def with_estimand(draw, case):
    data, (analysis,), (scenario,) = (case.keys[name] for name in ("data", "analysis", "scenario"))
    words = ["dropout"] if case.events is None else REASONS
    if case.events is not None and draw.chance(0.7):
        case, words = with_dates(draw, case), ["Stop", "Rescue", "Death", REASONS[1], "dropout"]
    if draw.chance(0.12):
        scenario["strategy"] = draw.one(*CARRIED)
    if "by_reason" not in scenario:
        scenario["on"] = {word: handling(draw, case) for word in words if draw.chance(0.5)}
        scenario["on"] |= draw.some(0.15, gap=[{"strategy": "mar"}, {"strategy": "locf"}])
        if draw.chance(0.2):
            lost = case.rows["CHG"].isna() & (draw.rng.random(len(case.rows)) < 0.3)
            case, data["missing_reason"] = (
                case._replace(rows=case.rows.assign(WHY=np.where(lost, "Pandemic", ""))),
                "WHY",
            )
            scenario["on"]["Pandemic"] = {"strategy": draw.one("mar", "mar", "nri")}
    if "worst" in str(scenario) or (draw.chance(0.1) and "alternative" not in analysis):
        data["better"] = "lower" if data["scale"] == "continuous" else "higher"
    scenario |= draw.some(0.1, analyses=[[analysis["kind"]]])
    if data["scale"] != "continuous" or "bounds" in data or draw.chance(0.5):
        return case
    data["baseline"] = "BASE"
    if draw.chance(0.5):
        data |= {"outcome_is": "value", "log": draw.one(["CHG", "BASE"], ["CHG"], ["BASE"])}
        case = case._replace(rows=case.rows.assign(CHG=case.rows["BASE"].fillna(20) * np.exp(case.rows["CHG"] / 20)))
        scenario.pop("returns_to", None)
    if "responder" in analysis:
        analysis |= {"endpoint": "percent-change", "responder": {"at_most": -10.0}}
    return case.edited(
        keys=case.keys
        | {"analysis": [draw.some(0.6, endpoint=["change", "percent-change", "ratio", "value"]) | analysis]}
    )


def null_in_women(seed):
    """Women have the same data in both arms, and the treatment helps men a great deal."""
    draw, arms, visits = Draw(seed), ["Placebo", "Active"], [4, 8, 12]
    kind = draw.one("mda", "mda", "mda", "mda", *BINARY_MODELS)
    scale = "continuous" if kind == "mda" else draw.one("binary", "ordinal") if kind == "mvp" else "binary"
    rows, events = with_dropout(draw, subjects(draw, arms, visits, 320, (0, 4)), visits, listed=True)
    women = rows[(rows["SEX"] == "F") & (rows["TRT"] == "Placebo")]
    copies = women.assign(TRT="Active", USUBJID=women["USUBJID"] + "b")
    rows = pd.concat([rows[rows["SEX"] == "M"], women, copies]).assign(MALE=lambda rows: 1 * (rows["SEX"] == "M"))
    events = pd.concat([events, events.assign(USUBJID=events["USUBJID"] + "b")])
    sex = draw.one("SEX", "SEX", "MALE")
    terms = {
        "shrinkage-tilt": {},
        "logit-selection": {
            "fixed": [sex, "time", *(f"{term}:{sex}" for term in ("arm", "time", "time:arm")), "time:arm"]
        },
    }.get(kind, {"by_visit": ["BASE", sex, f"arm:{sex}"]})
    kinds = {"continuous": ["ancova", "mmrm"], "binary": ["proportions", "cmh"], "ordinal": ["proportional-odds"]}[
        scale
    ]
    keys = {
        "seed": seed,
        "imputations": 60,
        "data": KEYS | {"scale": scale} | (draw.some(0.3, bounds=[{"lower": -40.0}]) if kind == "mda" else {}),
        "model": [{"kind": kind, **CHAINS, "burn_in": 200, "thin": 3, **terms}],
        "analysis": [{"kind": draw.one(*kinds), "subgroups": [sex], "visits": [12]}],
        "scenario": [{"strategy": draw.one(*STRATEGIES[kind])}],
    }
    if keys["analysis"][0]["kind"] == "ancova" and "bounds" not in keys["data"] and draw.chance(0.5):
        keys["inference"] = "conditional-mean"
    return Case(on_scale(rows, scale), events[events["USUBJID"].isin(rows["USUBJID"])], keys)


def followed(scale, size, seed=0, arms=("Placebo", "Active")):
    """A year with a count Y in the time T, or a time T with its CNSR; and the keys of [data]."""
    rng, arm = np.random.default_rng([seed, 21]), np.arange(size) % len(arms)
    base, stop = rng.normal(20, 4, size).round(), np.minimum(365, np.ceil(rng.exponential(700, size)))
    rate = np.exp(0.08 * (base - 20)) * np.where(arm > 0, 0.5, 1) * rng.gamma(2, 0.5, size) / 365
    off = np.floor((365 - stop) * rng.choice([0, 0, 0.5, 1], size))
    later, event = rng.poisson(2 * rate * off), np.ceil(rng.exponential(size=size) / rate)
    rows = pd.DataFrame({"USUBJID": [f"S{i:03d}" for i in range(size)], "TRT": np.take(arms, arm), "BASE": base})
    rows = rows.assign(
        SEX=rng.choice(["F", "M"], size),
        REASON=np.where(stop < 365, rng.choice(REASONS, size), ""),
        END=365 - 30 * rng.integers(0, 2, size),
    )
    rows = rows.assign(
        Y=rng.poisson(2 * rate * stop) + later, YOFF=later, TOFF=off, CNSR=2 * (event > stop), EVENT=1 * (event <= stop)
    )
    keys = {
        "subject": "USUBJID",
        "arm": "TRT",
        "reference": arms[0],
        "scale": scale,
        "planned": 365,
        "reason": "REASON",
    }
    if scale == "count":
        return rows.assign(T=stop + off), keys | {"outcome": "Y", "exposure": "T"}
    return rows.assign(T=np.minimum(event, stop)), keys | {"outcome": "T", "censored": "CNSR"}


def drawn_follow_up(seed):
    draw = Draw(seed + 3 * 10**9)
    counts, arms = draw.chance(0.5), draw.one(["Placebo", "Active"], ["Placebo", "Active"], ["Placebo", "High", "Low"])
    rows, data = followed("count" if counts else "time-to-event", draw.one(12, 50, 50, 50) * len(arms), seed, arms)
    data |= draw.some(0.25, planned=["END", "END", None], log=[["BASE"]], better=["lower", "higher"])
    terms = [["BASE"], ["BASE", "SEX"], ["SEX", "arm:SEX"]]
    if counts:
        data |= draw.some(0.6, per=[365.25], off_treatment=[{"outcome": "YOFF", "exposure": "TOFF"}])
        strategies = ["mar", "j2r", "cr", "observed", *["retrieved-dropout"] * 2 * ("off_treatment" in data)]
        model = {
            "kind": "negative-binomial",
            **draw.some(0.3, prior=[{"variance": 0.1}, {"dispersion": 0.1}, {"rate": 5.0}]),
        }
        analysis = {
            "kind": "negative-binomial",
            **draw.some(0.6, covariates=terms),
            **draw.some(0.2, weights=["equal"], null=[1.2]),
        }
    else:
        data |= draw.some(0.3, round_to=[7.0]) | ({"censored": None, "status": "EVENT"} if draw.chance(0.3) else {})
        strategies = ["mar", "j2r", "j2r", "observed"]
        model = {
            "kind": "proportional-hazards",
            **draw.some(
                0.3, strata=[["SEX"]], pieces=[3, [100.0, 200.0]], prior=[{"shape": 3.0}, {"shape": 1.0, "rate": 0.1}]
            ),
        }
        cox = {
            "kind": "cox",
            **draw.some(0.4, covariates=terms, strata=[["SEX"]], ties=["efron"], primary=["log_rank_test"]),
        }
        analysis = draw.one(
            cox,
            {
                "kind": "kaplan-meier",
                **draw.one({"tau": 300.0}, {"times": [100.0, 300.0]}, {"tau": 300.0, "times": [300.0]}),
            },
        )
    analysis |= draw.some(0.2, subgroups=[["SEX"]], alternative=["less", "greater"], df_method=["rubin"])
    analysis |= draw.some(0.4 * (len(arms) > 2), versus=[arms[-1:], arms[:2]], combine=[{"Both": arms[1:]}])
    scenario = {
        "name": "S",
        "strategy": draw.one(*strategies),
        **draw.some(0.4, delta=[{arms[-1]: 1.0}, {arms[0]: -1.0}]),
    }
    other = draw.one(*strategies)
    scenario |= draw.one({}, {}, {"by_reason": {REASONS[1]: other}}, {"on": {REASONS[1]: {"strategy": other}}})
    scenario |= draw.some(0.3 if "delta" in scenario else 0.05, delta_reasons=[REASONS[:1]], min_retrieved=[1])
    data = {key: value for key, value in data.items() if value is not None}
    model |= CHAINS | draw.some(0.7, covariates=terms)
    keys = {
        "seed": seed,
        "imputations": 12,
        "data": data,
        "model": [model],
        "analysis": [analysis],
        "scenario": [scenario],
    }
    if draw.chance(0.25):
        keys["tipping"] = [
            {
                "scenario": "S",
                draw.one("deltas", "ratios"): {arms[-1]: [0.5, 4.0], **draw.some(0.5, Placebo=[[0.5, 1.0]])},
            }
        ]
    if draw.chance(0.2):
        row = {"versus": analysis.get("versus", arms)[0]} | ({"visit": 300} if "times" in analysis else {})
        keys["hypothesis"] = [row | {"arm": arm} for arm in arms if arm != row["versus"]]
        keys["multiplicity"] = {"procedure": draw.one("fixed-sequence", "holm", "dunnett")}
    return Case(rows, None, keys)
