"""The trained defender and attacker that ship for each market of the benchmark suite.

A market's .npz file holds the weights of the two networks as plain arrays. Its .json file says how
they were trained and what they scored. `make pretrained` writes both.
"""

import json
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from pseudomarket_env.agents.loading.specification import (
    NO_DIGEST,
    LoadOptions,
    Roles,
    Specification,
)
from pseudomarket_env.agents.networks.defender import Defender
from pseudomarket_env.errors import InputError
from pseudomarket_env.scenarios.loading import load_scenario
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.scenarios.suite import SUITE, market_keys

PRETRAINED = "pretrained"
FOLDER = Path(__file__).parents[1] / "pretrained"


def _in_market(scenario: Scenario, loading: LoadOptions) -> Roles:
    """Return roles in which the market's defender plays a seat, and its attacker all the rivals.

    Raises:
        InputError: If the scenario is not a market of the suite, under the first-price auction.
    """
    if not scenario.mechanism.is_default:
        raise InputError(
            f"{PRETRAINED} policies were trained for the first-price auction, and the mechanism is "
            f"{scenario.mechanism}. Train one for it with `defend` or `attack`."
        )
    if (market := market_name(scenario)) is None:
        raise InputError(
            f"{PRETRAINED} policies are for the benchmark's markets, with no key but ties changed: "
            f"{', '.join(SUITE)}. For another, train one with `defend` or `attack`."
        )
    # These imports load torch, which is slow, so they wait until a network is needed.
    import torch

    from pseudomarket_env.agents.networks.actors import DiscreteActor, Perceptron
    from pseudomarket_env.agents.networks.policies import Network, network_policy

    with np.load(FOLDER / f"{market}.npz", allow_pickle=False) as arrays:
        defender, attacker = (
            Perceptron(
                {
                    name.removeprefix(role): torch.from_numpy(arrays[name])
                    for name in arrays
                    if name.startswith(role)
                }
            )
            for role in ("defender.", "attacker.")
        )
    network = Network(DiscreteActor(attacker, masked=True, greedy=True))
    actor = DiscreteActor(defender, masked=True, greedy=bool(loading.deterministic))
    return Roles(partial(_seated, actor, scenario), partial(network_policy, network, scenario))


SHIPPED = Specification(_in_market, PRETRAINED, NO_DIGEST)


def _seated(actor: Any, scenario: Scenario, seat: int) -> Defender:
    """Return the defender for `seat`, with a note if that bidder differs from the first."""
    policy = Defender(actor, scenario, seat)
    if scenario.seats[seat][1:] != scenario.seats[0][1:]:
        policy.notes = ("It was trained for the first seat's share and demands, not another's.",)
    return policy


def market_name(scenario: Scenario) -> str | None:
    """Return the name of the suite's market that this is, whatever its tie rule, or None."""
    if scenario.log is not None:
        return None
    keys = scenario.without_ties()
    return next((name for name in SUITE if _keys_of(name) == keys), None)


@cache
def _keys_of(name: str) -> dict[str, Any]:
    return load_scenario(market_keys(name)).without_ties()


def baselines(market: str) -> dict[str, Any]:
    """Return how the market's policies were trained, and the figures that a benchmark shows."""
    record: dict[str, Any] = json.loads((FOLDER / f"{market}.json").read_text())
    return record
