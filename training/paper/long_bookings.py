"""Theorem 5.4: without a reserve, long bookings ruin any bidder."""

from collections.abc import Iterator

from pseudomarket_env.agents.robust import RobustBidder
from pseudomarket_env.agents.scripted import long_booker
from pseudomarket_env.market.observations import SeatView
from pseudomarket_env.scenarios.loading import load_scenario
from pseudomarket_env.training.paper.claims import Simulator, against_rivals, check
from pseudomarket_env.training.paper.guarantees import finite_horizon_slack
from pseudomarket_env.training.paper.ideal_and_welfare import ThresholdBidder
from pseudomarket_env.training.results.reproduction import Claim, Point


def long_bookings(simulator: Simulator) -> Iterator[Claim]:
    """Check that long bookings ruin a victim without a reserve, and do not with one.

    Without the reserve she outbids the attacker whenever she can. With it she plays "robust".
    """
    share, rounds = 0.02, 10_000
    markets = [
        against_rivals(share, [(1, 1, share)], rounds=rounds, max_duration=longest)
        for longest in (2, 5, 20, 50)
    ]
    for market in markets:
        scenario, longest = load_scenario(market, reserve=0), market.max_duration
        attacker = long_booker(scenario)
        outbidder = ThresholdBidder(SeatView(scenario, 0), 0, attacker.price + 1e-6)
        ratio = simulator.ratio(scenario, outbidder, attacker, 256)
        most = share + 1 / longest + (longest - 1) / rounds
        point = Point("no reserve, the victim outbids", longest, most)
        claim = f"ratio, no reserve, bookings of {longest}"
        yield check("Theorem 5.4", claim, ratio, (None, most), point)
    for market in markets:
        ratio = simulator.ratio(market, RobustBidder(market), long_booker(market), 256)
        point = Point("reserve 2, the victim plays robust", market.max_duration, None)
        claim = f"ratio, reserve 2, bookings of {market.max_duration}"
        yield check("Theorem 5.2", claim, ratio, (0.5 - finite_horizon_slack(market), None), point)
