"""The `equilibrium` command, as a function."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import pairwise
from typing import Any, Unpack

from pseudomarket_env.agents.loading.catalog import (
    PolicySource,
    policy_name,
    seat_policy,
    specify,
)
from pseudomarket_env.agents.loading.lineups import seated
from pseudomarket_env.agents.loading.specification import LoadOptions, Specification, policy_notes
from pseudomarket_env.agents.memory_check import guarded
from pseudomarket_env.agents.solvers.equilibrium import Reply
from pseudomarket_env.defaults import DEFAULT_REPLY_STEPS
from pseudomarket_env.errors import InputError, UnavailableError, about, whole_number
from pseudomarket_env.market.actions import DiscreteActions
from pseudomarket_env.market.game import Game, Lineup
from pseudomarket_env.policy import Policy
from pseudomarket_env.scenarios.ideal_utility import ideal_plan
from pseudomarket_env.scenarios.labels import import_notes, seat_names
from pseudomarket_env.scenarios.loading import ScenarioSource, source_name
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.scenarios.replay import in_period
from pseudomarket_env.scenarios.seating import seat_now
from pseudomarket_env.training.evaluation.episodes import episodes_for
from pseudomarket_env.training.evaluation.replies import (
    Played,
    as_ratio,
    confirmed_replies,
    exact_gains,
    play_replies,
)
from pseudomarket_env.training.evaluation.victim_evaluation import measuring_limits
from pseudomarket_env.training.keywords import (
    LoadingKeywords,
    MeasuringKeywords,
    load_options,
    scenario_of,
    shared_keywords,
)
from pseudomarket_env.training.learning.settings import MAX_STEPS, ReplySettings
from pseudomarket_env.training.progress import Progress
from pseudomarket_env.training.results.equilibrium import BidderGain, Equilibrium
from pseudomarket_env.training.results.selfplay import Measured
from pseudomarket_env.training.runs.run_folder import open_run, store
from pseudomarket_env.training.seeds import Purpose, stream

MAX_REPLIES = 50

_REPORT_ROUNDS = 2_000_000
_SHARED = (
    "Bidders of one entry play the policy that was made for the first of them, and share her "
    "figures. To tell one apart, give her seat a policy with --seat."
)


class _Keywords(MeasuringKeywords, LoadingKeywords, total=False):
    pass


@shared_keywords
def equilibrium(
    scenario: ScenarioSource = "telescope",
    *,
    policy: PolicySource = "robust",
    seats: Mapping[int, PolicySource] | None = None,
    steps: int = DEFAULT_REPLY_STEPS,
    **keywords: Unpack[_Keywords],
) -> Equilibrium:
    """Measure how far some policies are from a Nash equilibrium.

    A bidder's gain is her ratio with her best reply minus her ratio with her own policy, while the
    others keep theirs. NashConv is the sum of the gains, and is 0 at an equilibrium. Unlike the
    commands that attack a victim, this one keeps the scenario's own tie rule.

    The replies are exact for two bidders and one item in the first-price auction, if the game fits
    `max_states`, demand is neither bursty nor replayed, and both policies state their probabilities
    and have no memory. Elsewhere each reply is learned, so the gains are lower bounds, and a small
    NashConv does not show an equilibrium.

    Args:
        scenario: The market, as a preset's name, the path of a TOML or JSON file, a dict of keys,
            or a `Scenario`.
        policy: The policy of every bidder who is not in `seats`: a built-in name, a run folder, a
            stable-baselines3 .zip, `module:attribute`, or a policy object. The default is the
            paper's Robust Bidding Policy.
        seats: Other policies for single bidders, by their numbers from 0, such as `{1: "pacing"}`.
            None gives `policy` to everyone.
        steps: How many rounds each reply trains for, where replies are learned.
        episodes: How many episodes each reply is measured on, at least 2. None plays about 2
            million rounds.
        max_states: The most states that the exact solver may visit. Beyond that, the replies are
            learned.
        **keywords: The options that commands share, which `shared_keywords` describes here.

    Returns:
        An `Equilibrium` with each bidder's gain, and NashConv.

    Raises:
        InputError: On bad input, before any work. That includes a market with one bidder, with no
            demand, or in which over 50 bidders would each need a reply of their own.

    Example:
        >>> from pseudomarket_env.training import equilibrium
        >>> result = equilibrium("duel", policy="robust", overrides={"rounds": 10}, episodes=20)
        >>> result.exact, round(result.nash_conv, 3)
        (True, 0.72)
    """
    market = in_period(scenario_of(scenario, keywords), "evaluation")
    (episodes, seed, max_states), progress = measuring_limits(keywords), keywords["progress"]
    episodes = episodes or episodes_for(market, _REPORT_ROUNDS)
    steps = whole_number("steps", steps, 1, MAX_STEPS)
    with about(source_name(scenario)):
        chosen = {seat_now(market, number): each for number, each in (seats or {}).items()}
        sources = _runs(market, policy, chosen)
        _check_market(market, len(_wanting(market, sources)))
    loading = load_options(keywords)
    lineup = _lineup(market, sources, loading)
    wanting = _wanting(market, lineup)
    names = [policy_name(chosen.get(run.start, policy)) for run in lineup]
    notes: dict[str, None] = {}
    for name, each in zip(names, lineup.values(), strict=True):
        notes |= dict.fromkeys(note.text for note in policy_notes({name: each}))

    def play(replies: dict[int, Policy]) -> dict[int, Played]:
        keys = stream(seed, Purpose.REPORT)
        return play_replies(market, lineup, replies, episodes, keys, partial(progress, "Playing"))

    asked: dict[str, Any] = {"seed": seed, "episodes": episodes, "steps": steps}
    asked |= {"max_states": max_states, "deterministic": bool(loading.deterministic)}
    with open_run(keywords["out"], "equilibrium", market, policies=names, **asked) as folder:
        exact: list[Reply] | None
        try:
            exact = confirmed_replies(market, lineup, max_states, seed, progress)
            played = play({run.start: exact[run.start].policy for run in wanting})
        except UnavailableError as reason:
            exact, notes[f"No exact replies: {reason}."] = None, None
            played = play(_learned_replies(market, lineup, wanting, steps, seed, progress))
        labels, bidders = seat_names(market), list[BidderGain]()
        for run, name in zip(lineup, names, strict=True):
            row = _row(market, run.start, played.get(run.start), exact)
            bidders += [row(market.numbers[seat], labels[seat], name) for seat in run]
        if any(len(run) > 1 for run in wanting):
            notes[_SHARED] = None
        notes |= dict.fromkeys(note.text for note in import_notes(market))
        totals = (sum(each.gain for each in bidders), sum(each.margin for each in bidders))
        trained = None if exact else steps
        result = Equilibrium(
            market, seed, episodes, bool(exact), *totals, tuple(bidders), trained, tuple(notes)
        )
        return store(result, folder)


def _runs(
    scenario: Scenario, policy: PolicySource, seats: Mapping[int, PolicySource]
) -> dict[range, PolicySource]:
    """Split the seats into ranges of interchangeable bidders, and give each range its policy.

    The bidders of one range share a reply. The first seat stands alone if a leak or the tie rule
    singles it out, or if there are only two bidders, whom the exact solver treats separately.
    """
    cuts = {0, *(group.stop for group in scenario.alike)}
    if scenario.leak or scenario.ties != "random" or len(scenario.seats) == 2:
        cuts.add(1)
    for seat in seats:
        cuts |= {seat, seat + 1}
    return {range(start, stop): seats.get(start, policy) for start, stop in pairwise(sorted(cuts))}


def _wanting(scenario: Scenario, runs: Iterable[range]) -> list[range]:
    """Return the ranges of seats whose bidders have a demand, and so need a reply."""
    return [run for run in runs if ideal_plan(scenario, run.start).utility > 0]


def _check_market(scenario: Scenario, replies: int) -> None:
    if len(scenario.seats) < 2:
        raise InputError("bidders: there is only one. Add a second.")
    if not replies:
        raise InputError("bidders: nobody has a demand, so nobody has anything to gain.")
    if replies > MAX_REPLIES:
        raise InputError(
            f"bidders: {replies:,} would each need a reply of her own, and the limit is "
            f"{MAX_REPLIES}. Give those who are alike as one entry with a count."
        )
    ReplySettings().check_size(scenario, len(DiscreteActions(scenario).grid) + 1)


def _lineup(scenario: Scenario, sources: dict[range, PolicySource], loading: LoadOptions) -> Lineup:
    """Load each source once, and play a trial round so that a faulty policy fails at once."""
    lineup, loaded = {}, dict[int, Specification]()
    # A maker is asked about every seat, unless that could call for too many replies.
    few = sum(map(len, _wanting(scenario, sources))) <= MAX_REPLIES
    for run, source in sources.items():
        with about(f"policy of seat {scenario.numbers[run.start]}"):
            if id(source) not in loaded:
                loaded[id(source)] = specify(source, loading.trust).settled(scenario, loading)
            found = loaded[id(source)]
            each_seat = few and found.in_market(scenario, loading).each_seat
            for seats, policy in seated(
                [run], partial(seat_policy, found, scenario), each_seat
            ).items():
                lineup[seats] = guarded(policy, scenario, seats.start)
    game = Game(scenario, 2, lineup)
    game.seed(0)
    game.reset()
    game.step()
    return lineup


def _learned_replies(
    scenario: Scenario,
    lineup: Lineup,
    runs: list[range],
    steps: int,
    seed: int,
    progress: Progress,
) -> dict[int, Policy]:
    from pseudomarket_env.training.learning.reply import train_reply  # imports torch

    replies = {}
    for run, keys in zip(runs, stream(seed, Purpose.TRAINING).spawn(len(runs)), strict=True):
        advance = partial(progress, f"Learning the reply of seat {scenario.numbers[run.start]}")
        replies[run.start] = train_reply(scenario, lineup, run, steps, keys, advance)
    return replies


def _row(
    scenario: Scenario, seat: int, played: Played | None, exact: list[Reply] | None
) -> Callable[[int, str, str], BidderGain]:
    """Return a function that makes a bidder's row from her seat, name and policy.

    A gain is never negative, because the bidder could always keep her own policy.
    """
    if played is None:
        return BidderGain
    if exact:
        ratio = as_ratio(scenario, seat, exact[seat].utility)
        gain, margin = exact_gains(scenario, exact)[seat], 0.0
    else:
        ratio, gain, margin = played.own.mean, max(0.0, played.gain.mean), played.gain.margin()
    measured = Measured(*played.reply.interval())
    return partial(
        BidderGain, ratio=ratio, best_ratio=ratio + gain, gain=gain, margin=margin, played=measured
    )
