"""Checks computed figures against real play, and withdraws those that it contradicts.

The solvers have their own fast implementation of the rules, and they trust the probabilities that a
policy states. Either could be wrong, so each figure is also measured in the real market:

- The idle ratio must match play with idle rivals.
- An exact worst case must match play against the attack that attains it.
- No attack may go below a worst case or a lower bound.
"""

import math
from collections.abc import Iterable, Mapping
from functools import partial

import numpy as np

from pseudomarket_env.agents.robust import RobustBidder
from pseudomarket_env.agents.scripted import RandomBidder, idle
from pseudomarket_env.envs.attack_game import Attacker
from pseudomarket_env.market.batch import Market
from pseudomarket_env.market.random_streams import episode_keys
from pseudomarket_env.policy import Policy
from pseudomarket_env.policy_profile import Profile, profile
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.evaluation.bounds import Bounds, robust_worst_case
from pseudomarket_env.training.evaluation.episodes import episodes_for
from pseudomarket_env.training.evaluation.estimates import Estimate
from pseudomarket_env.training.evaluation.measuring import precise_means
from pseudomarket_env.training.progress import Progress
from pseudomarket_env.training.seeds import Purpose, stream

_CHECK_ROUNDS, _MARGIN = 400_000, 0.002
_FALSE_ALARM = 1e-8
"""The chance of a false alarm in one comparison. In a whole report it is under one in a million."""
_FEWEST_EPISODES = 20
"""With fewer episodes, the ratios may be nearly equal by chance, and the interval too narrow."""
_ROUNDING = 1e-9
_PROBED_BIDS, _PROBED_ROUNDS = 2**12, 4


def check_episodes(scenario: Scenario) -> int:
    """Return the most episodes that a check plays against one attacker."""
    return episodes_for(scenario, _CHECK_ROUNDS)


def checked(
    bounds: Bounds,
    scenario: Scenario,
    victim: Policy,
    seed: int,
    progress: Progress,
    reported: Iterable[Attacker] = (),
) -> Bounds:
    """Return the victim's `bounds`, withdrawn if real play contradicts them.

    To save time, the `reported` attackers are not played here. The caller must measure them on at
    least `check_episodes`, and pass those ratios to `checked_again`.
    """
    if (bounds.guarantee, bounds.idle, bounds.worst, bounds.robust_worst) == (None,) * 4:
        return bounds
    if reason := rules_mismatch(scenario):
        return bounds.withdrawn(reason, bug=True)
    if not bounds.robust and bounds.robust_worst is not None:
        # The report shows the paper's policy beside the victim's, so that figure is checked too.
        paper = robust_worst_case(scenario, bounds.robust_worst)
        if reason := _play_against(scenario, RobustBidder(scenario), paper, seed, progress):
            return bounds.withdrawn(reason, bug=True)
    reason = _play_against(scenario, victim, bounds, seed, progress, reported)
    return bounds.withdrawn(reason, bug=bounds.robust) if reason else bounds


def checked_again(
    bounds: Bounds,
    scenario: Scenario,
    attackers: Mapping[str, Attacker],
    ratios: Mapping[str, Estimate],
) -> Bounds:
    """Return `bounds`, withdrawn if the `ratios` measured for a report contradict them."""
    for name, measured in ratios.items():
        attacker = attackers[name]
        if (
            isinstance(attacker, Profile)
            and attacker.off_grid
            and scenario.mechanism.has_prices_between
        ):
            continue  # The figures are for prices of the grid.
        own = _built_in(attacker)
        if reason := _contradiction(bounds, scenario, own, f"'{name}'", measured):
            return bounds.withdrawn(reason, bug=bounds.robust)
    return bounds


def chance_margin(measured: Estimate, most_lost: float = 0.0) -> float:
    """Return how far sampling error can take a measured ratio from its expectation.

    A policy may lose a whole episode's utility so seldom that the sample never shows it. The margin
    allows for that, and `most_lost` is the ratio that such an episode would lose.
    """
    unseen = -math.log(_FALSE_ALARM) * most_lost / measured.count
    return measured.margin(_FALSE_ALARM) + unseen + _ROUNDING


def _built_in(attacker: Attacker) -> Policy | None:
    """Return the attacker if it is an unmodified built-in policy, and otherwise None.

    Only such an attacker can be recognised as the one that a figure was computed for.
    """
    return None if isinstance(attacker, Mapping) else profile(attacker).built_in


def _play_against(
    scenario: Scenario,
    victim: Policy,
    bounds: Bounds,
    seed: int,
    progress: Progress,
    reported: Iterable[Attacker] = (),
) -> str | None:
    """Measure the victim against the attackers that test `bounds`, and return any contradiction."""
    trials: dict[str, Policy] = {} if bounds.idle is None else {"idle rivals": idle(scenario)}
    if bounds.attaining:
        trials["the attack that should attain it"] = bounds.attaining
    elif bounds.worst:
        trials |= bounds.challengers
    later = list(map(_built_in, reported))
    # Except for the robust bidder, a worst case covers only bids on the price grid. Random prices
    # test whether the victim does worse off it.
    if bounds.worst and not bounds.robust and RandomBidder not in map(type, later):
        trials["random bids"] = RandomBidder(scenario)
    trials = {name: attacker for name, attacker in trials.items() if attacker not in later}
    if not trials:
        return None
    most, keys = check_episodes(scenario), stream(seed, Purpose.CHECK)
    advance = partial(progress, "Checking")
    means = precise_means(scenario, victim, list(trials.values()), _MARGIN, most, keys, advance)
    reasons = (
        _contradiction(bounds, scenario, attacker, name, measured)
        for (name, attacker), measured in zip(trials.items(), means, strict=True)
    )
    return next(filter(None, reasons), None)


def _contradiction(
    bounds: Bounds, scenario: Scenario, attacker: Policy | None, name: str, measured: Estimate
) -> str | None:
    """Return a sentence on how the ratio against one attacker contradicts `bounds`, or None."""
    if measured.count < _FEWEST_EPISODES:
        return None

    def excess(figure: float) -> float:
        """Return the measured ratio minus `figure`, or 0 if chance explains the difference."""
        margin = chance_margin(measured, 0.0 if bounds.robust else figure)
        return measured.mean - figure if abs(measured.mean - figure) > margin else 0.0

    whose = "the Robust Bidding Policy's" if bounds.robust else "the victim's"
    played = f"but play against {name} gives {measured.mean:.5f} +/- {measured.margin():.5f}"
    cause = "" if bounds.robust else ". She may have memory, or bid otherwise than she states"
    if bounds.idle is not None and attacker == idle(scenario) and excess(bounds.idle):
        return f"{whose} ratio with idle rivals was computed as {bounds.idle:.5f}, {played}{cause}"
    if worst := bounds.worst:
        attains = attacker is not None and attacker == bounds.attaining
        if excess(worst.ratio) < 0 or (attains and excess(worst.ratio)):
            cause += "" if bounds.robust or attains else ", or be misled by prices off the grid"
            return f"{whose} {worst.kind.value} was computed as {worst.ratio:.5f}, {played}{cause}"
    return None


def rules_mismatch(scenario: Scenario) -> str | None:
    """Play a few rounds of random bids, and name any rule that is not as the solvers assume.

    Play against one attack cannot reveal a change in a rule that only another attack would use,
    such as cheaper long bookings. Other mechanisms need no such check, because their solver calls
    the mechanism's own functions.
    """
    if not scenario.mechanism.is_default:
        return None
    market = Market(scenario, max(1, _PROBED_BIDS // len(scenario.seats)))
    setup, shape, rng = market.setup, market.budgets.shape, np.random.default_rng(0)
    market.reset(episode_keys(rng, market.size))
    for _ in range(min(scenario.rounds, _PROBED_ROUNDS)):
        prices = rng.integers(setup.terms.max_price + 1, size=shape)
        prices[rng.random(shape) < 0.25] = setup.terms.reserve
        durations = rng.integers(setup.terms.max_duration + 1, size=shape)
        needed, values = setup.durations[market.demands], setup.values[market.demands]
        valid = (market.held == 0) & (prices * durations <= market.budgets)
        valid &= (durations == 1) | (prices >= setup.terms.reserve)
        before = market.budgets.copy()
        market.step(prices, durations)
        assumed = {
            "which bids are valid": market.invalid == ((durations > 0) & ~valid),
            "what a bidder pays": before - market.budgets == market.won * prices * durations,
            "what a winner gains": market.utility
            == market.won * (durations >= needed) * values * needed,
        }
        for rule, holds in assumed.items():
            if not holds.all():
                return f"the solvers assume the paper's rules, and the market differs in {rule}"
    return None
