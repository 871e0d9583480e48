"""The `play` command, as a function."""

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import chain
from typing import Unpack

import numpy as np

from pseudomarket_env.agents.loading.catalog import (
    BIDDERS,
    BUILT_IN,
    COMPUTED,
    OFF_GRID,
    PLANNER,
    SCRIPTED,
    WATCHES,
    PolicySource,
    attacker_policy,
    built_in_name,
    off_the_grid,
    policy_name,
    seat_policy,
)
from pseudomarket_env.agents.loading.specification import LoadOptions, policy_notes
from pseudomarket_env.agents.memory_check import guarded, guarded_attacker
from pseudomarket_env.agents.solvers.best_response import solve_response
from pseudomarket_env.agents.solvers.planner import plan
from pseudomarket_env.envs.attack_game import Attacker, victim_game
from pseudomarket_env.errors import InputError, UnavailableError, about, whole_number
from pseudomarket_env.market.game import Game
from pseudomarket_env.policy import Policy
from pseudomarket_env.rendering.history import History
from pseudomarket_env.scenarios.credits import MILLION
from pseudomarket_env.scenarios.labels import import_notes, seat_names
from pseudomarket_env.scenarios.loading import ScenarioSource, losing_ties
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.scenarios.replay import in_period
from pseudomarket_env.scenarios.seating import seat_now
from pseudomarket_env.training.evaluation.episodes import episodes_for
from pseudomarket_env.training.evaluation.planning.fitted_watch import WATCH_ROUNDS, fitted_watch
from pseudomarket_env.training.keywords import (
    LoadingKeywords,
    RunKeywords,
    load_options,
    scenario_of,
    shared_keywords,
)
from pseudomarket_env.training.results.episode import Episode, SeatResult
from pseudomarket_env.training.results.files import csv_file
from pseudomarket_env.training.results.result import attach
from pseudomarket_env.training.runs.run_folder import open_run, store
from pseudomarket_env.training.seeds import MAX_SEED, Purpose, stream

MAX_PLAYED_BIDS = 2_000_000

_COLUMNS = (
    "round seat bidder demand_value demand_duration price duration valid won item paid utility "
    "budget"
)


class _Keywords(RunKeywords, LoadingKeywords, total=False):
    pass


@shared_keywords
def play(
    scenario: ScenarioSource = "telescope",
    *,
    victim: PolicySource = "robust",
    attacker: PolicySource = "robust",
    seats: Mapping[int, PolicySource] | None = None,
    gif: bool = False,
    **keywords: Unpack[_Keywords],
) -> Episode:
    """Play one episode, to look at what the policies do.

    With `out`, this writes a picture of the episode, and bids.csv with a row for each bid. A tie
    rule that the scenario names is applied. Without one, the victim loses ties if she faces an
    attacker, as she does in reports. That is any `attacker` but a built-in bidder such as "robust",
    or a script in a rival's seat.

    Args:
        scenario: The market, as a preset's name, the path of a TOML or JSON file, a dict of keys,
            or a `Scenario`.
        victim: The policy of the first seat: a built-in name, a run folder, a stable-baselines3
            .zip, `module:attribute`, or a policy object. The default is the paper's Robust Bidding
            Policy.
        attacker: The policy of all the other seats, in any of those forms, or "best-response" or
            "planner". By default each rival plays "robust" for her own demands.
        seats: Other policies for single bidders, by their numbers from 0, such as `{2: "pacing"}`.
            If it names a rival, each remaining rival plays `attacker` for herself. None leaves the
            seats to `victim` and `attacker`.
        gif: Whether the picture in `out` is an animated episode.gif instead of episode.png.
        **keywords: The options that commands share, which `shared_keywords` describes here.

    Returns:
        An `Episode` with each bidder's bookings, utility and remaining credits.

    Raises:
        InputError: On bad input, such as over 2,000,000 bids (rounds times bidders), or a computed
            attacker that is not available for this victim.

    Example:
        >>> from pseudomarket_env.training import play
        >>> episode = play("duel", victim="robust", attacker="blocker", seed=0)
        >>> [(bidder.policy, bidder.bookings, bidder.utility) for bidder in episode.bidders]
        [('robust', 6, 26.0), ('blocker', 40, 0.0)]
    """
    market = in_period(scenario_of(scenario, keywords), "evaluation")
    loading = load_options(keywords)
    seed, count = whole_number("seed", keywords["seed"], 0, MAX_SEED), len(market.seats)
    if market.rounds * count > MAX_PLAYED_BIDS:
        raise InputError(
            f"rounds x bidders is {market.rounds * count:,}, and play draws at most "
            f"{MAX_PLAYED_BIDS:,}. Set fewer rounds."
        )
    chosen = {seat_now(market, number): source for number, source in (seats or {}).items()}
    sources = [chosen.get(seat, attacker if seat else victim) for seat in range(count)]
    attacked = built_in_name(attacker) not in BIDDERS or any(
        built_in_name(source) in SCRIPTED for source in sources[1:]
    )
    if attacked and "ties" not in market.model_fields_set:
        market = losing_ties(market)
    with about("victim"):
        first = guarded(seat_policy(sources[0], market, 0, loading), market, 0)
    with about("attacker"):
        if chosen.keys() - {0}:
            rivals: Attacker = {
                range(seat, seat + 1): seat_policy(sources[seat], market, seat, loading)
                for seat in range(1, count)
            }
        else:
            rivals = _attacker(attacker, market, first, loading)
        if not all(built_in_name(source) in BUILT_IN for source in sources[1:]):
            rivals = guarded_attacker(rivals, market)

    seated = rivals.items() if isinstance(rivals, Mapping) else [(range(count - 1, count), rivals)]
    played = [(0, first), *((seats.start, policy) for seats, policy in seated)]
    found = (policy_notes({policy_name(sources[seat]): policy}) for seat, policy in played)
    notes = tuple(dict.fromkeys(note.text for note in chain(*found, import_notes(market))))
    game, history = victim_game(market, 1, first, rivals), History(market)
    game.seed(stream(seed, Purpose.REPORT))
    names, policies = seat_names(market), list(map(_name_of, market.agents, sources))
    with open_run(keywords["out"], "play", market, seed=seed, policies=policies) as folder:
        table = csv_file(_COLUMNS.split(), _bids(game, history, names))
        wins = np.bincount([booking.seat for booking in history.bookings], minlength=count).tolist()
        credits, utility = history.totals()
        columns = (market.numbers, names, policies, wins, utility, credits)
        episode = Episode(market, seed, tuple(map(SeatResult, *columns)), notes)
        labels = [f"{name} ({policy})" for name, policy in zip(names, policies, strict=True)]
        draw = partial(_picture, history, labels)
        if folder:
            folder.write("bids.csv", table)
            folder.write("episode.gif" if gif else "episode.png", draw(gif))
        return attach(store(episode, folder), picture=partial(draw, False))


def _name_of(agent: str, source: PolicySource) -> str:
    return policy_name(source.get(agent, source) if isinstance(source, Mapping) else source)


def _picture(history: History, labels: list[str], gif: bool) -> bytes:
    from pseudomarket_env.rendering.picture import episode_file  # imports matplotlib

    return episode_file(history, labels, gif)


def _attacker(
    source: PolicySource, scenario: Scenario, victim: Policy, loading: LoadOptions
) -> Attacker:
    if (name := built_in_name(source)) not in COMPUTED:
        return attacker_policy(source, scenario, loading)
    try:
        if name in WATCHES:
            episodes, seed = episodes_for(scenario, WATCH_ROUNDS), stream(0, Purpose.PLANNING)
            return fitted_watch(scenario, victim, WATCHES[name], episodes, seed, lambda _: None)
        if name == PLANNER:
            return plan(scenario, victim)
        response = solve_response(scenario, victim).attacker
        return off_the_grid(response, name) if name in OFF_GRID else response
    except UnavailableError as reason:
        raise InputError(f"no {name.replace('-', ' ')}: {reason}.") from None


def _bids(game: Game, history: History, names: list[str]) -> Iterator[list[object]]:
    """Play the episode, and yield a row of bids.csv for each bid that is not a pass."""
    market = game.market
    game.reset()
    for round_ in range(1, market.scenario.rounds + 1):
        demands = market.demands[0].copy()
        game.step()
        items = {b.seat: b.item + 1 for b in history.record(market, game.durations)}
        for seat in np.flatnonzero(game.durations[0]).tolist():
            price, duration = int(game.prices[0, seat]), int(game.durations[0, seat])
            yield [
                round_,
                market.scenario.numbers[seat],
                names[seat],
                float(market.setup.values[demands[seat]]),
                int(market.setup.durations[demands[seat]]),
                price / MILLION,
                duration,
                int(not market.invalid[0, seat]),
                int(seat in items),
                items.get(seat),
                int(market.paid[0, seat]) / MILLION,
                float(market.utility[0, seat]),
                int(market.budgets[0, seat]) / MILLION,
            ]
