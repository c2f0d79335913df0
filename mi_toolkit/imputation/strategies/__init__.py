"""The one table of strategies. Other code asks a strategy's record, and never compares its name."""

from mi_toolkit.core.registry import Registry
from mi_toolkit.imputation.strategies import carried, gaussian
from mi_toolkit.imputation.strategies.record import Joint, Strategy, Switch
from mi_toolkit.models.laws import GaussianLaw, Law, RandomEffectsLaw, TransitionLaw

_OWN_ARM: dict[type[Law], Joint | Switch] = {
    GaussianLaw: Joint(gaussian.missing_at_random),
    TransitionLaw: Switch(),
    RandomEffectsLaw: Switch(),
}

MAR = Strategy("mar", "missing at random", _OWN_ARM, keeps_later_outcomes=True)
# It is the MAR draw, from a law that holds the missingness.
MNAR = Strategy("mnar", "the model's own nonignorable mechanism", _OWN_ARM, everywhere=True, nonignorable=True)

_BUILT_IN = [
    MAR,
    Strategy(
        "j2r",
        "jump to reference",
        {
            GaussianLaw: Joint(gaussian.jump_to_reference),
            TransitionLaw: Switch(after=True, forgets=True),
            RandomEffectsLaw: Switch(after=True),
        },
        aliases=("jr",),  # rbmi's spelling
        reference_based=True,
        equalizes=True,
    ),
    Strategy(
        "cr",
        "copy reference",
        {
            GaussianLaw: Joint(gaussian.copy_reference, gaussian.copy_reference_regression, before=True),
            TransitionLaw: Switch(after=True),
            RandomEffectsLaw: Switch(after=True, before=True),
        },
        reference_based=True,
        equalizes=True,
    ),
    Strategy(
        "cir",
        "copy increments in reference",
        {GaussianLaw: Joint(gaussian.copy_increments_in_reference)},
        reference_based=True,
        equalizes=True,
    ),
    Strategy(
        "lmcf",
        "last mean carried forward",
        {GaussianLaw: Joint(gaussian.last_mean_carried_forward, carries_cutpoints=True)},
        equalizes=True,
        needs_past=True,
    ),
    Strategy(
        "rtb",
        "return to baseline",
        {GaussianLaw: Joint(gaussian.return_to_baseline)},
        equalizes=True,
        returns=True,
    ),
    Strategy(
        "washout",
        "washout",
        {GaussianLaw: Joint(gaussian.washout, forgets=True)},
        reference_based=True,
        equalizes=True,
    ),
    Strategy(
        "retrieved-dropout",
        "retrieved dropouts",
        {GaussianLaw: _OWN_ARM[GaussianLaw]},
        keeps_later_outcomes=True,
        shifted=True,
    ),
    MNAR,
    Strategy("nri", "non-responder imputation", _OWN_ARM, everywhere=True, equalizes=True, nonresponse=True),
    Strategy(
        "locf",
        "last observation carried forward (a single imputation)",
        _OWN_ARM,
        everywhere=True,
        equalizes=True,
        carries=carried.last_observation,
        derivation="LOCF",
    ),
    Strategy(
        "bocf",
        "baseline observation carried forward (a single imputation)",
        _OWN_ARM,
        everywhere=True,
        equalizes=True,
        carries=carried.baseline_observation,
        derivation="BLOCF",  # CDISC's BOCF is the best observation.
    ),
    Strategy(
        "observed",
        "no imputation (observed cases)",
        _OWN_ARM,
        keeps_later_outcomes=True,
        everywhere=True,
        carries=carried.nothing,
        derivation="",
    ),
]
STRATEGIES = Registry[Strategy](lambda strategy: strategy.name, _BUILT_IN)
