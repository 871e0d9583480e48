import pytest

from pseudomarket_env import InputError, MaskInObservation, parallel_env
from pseudomarket_env.agents import FixedSeats
from pseudomarket_env.agents.scripted import ConstantBidder
from tests.scenarios import market

SURE = market([(3, 1, 1)], [(5, 1, 1)], [], rounds=30)


@pytest.mark.parametrize(
    ("against", "paid"), [(None, [[0, 0], [5, 0]]), ("bidder_0", [[-3, -3], [0, 0]])]
)
def test_a_fixed_seat_bids_off_the_grid_and_the_rest_are_paid_as_asked(against, paid):
    env = FixedSeats(parallel_env(SURE), {"bidder_0": ConstantBidder(1.1, 1)}, against)
    assert list(env.reset(seed=0)[0]) == env.agents == ["bidder_1", "bidder_2"]
    steps = [env.step({"bidder_1": env.encode_bid(price, 1), "bidder_2": 0}) for price in (1, 1.5)]
    assert [list(step[1].values()) for step in steps] == paid
    assert env.unwrapped.budgets.tolist() == [8.9, 8.5, 10]
    with pytest.raises(InputError, match="that seat is fixed"):
        env.step(dict.fromkeys(env.env.agents, 0))


@pytest.mark.parametrize(
    ("policies", "against", "message"),
    [
        ({"bidder_7": "idle"}, None, "no agent 'bidder_7'"),
        ({"bidder_0": "idle"}, "bidder0", "Did you mean 'bidder_0'"),
        ({"bidder_0": "idel"}, None, "bidder_0: no policy"),
        ({"bidder_0": "idle", "bidder_1": "idle"}, None, "Every seat is fixed"),
    ],
)
def test_bad_arguments(policies, against, message):
    with pytest.raises(InputError, match=message):
        FixedSeats(parallel_env("duel"), policies, against)


@pytest.mark.parametrize("keys", [{"leak": 0.5}, {"ties": "against_first"}])
@pytest.mark.filterwarnings("error")
def test_attacking_a_bidder_who_is_not_the_victim_gives_a_warning(keys):
    def attack_the_second(**more):
        return FixedSeats(parallel_env("duel", **more), {"bidder_1": "robust"}, against="bidder_1")

    with pytest.warns(UserWarning, match="works against bidder_0.*seat='bidder_1'"):
        attack_the_second(**keys)
    assert attack_the_second(**keys, seat="bidder_1").possible_agents == ["bidder_0"]
    assert attack_the_second().possible_agents == ["bidder_0"]


def test_other_wrappers_go_outside():
    with pytest.raises(InputError, match="other wrappers last"):
        FixedSeats(MaskInObservation(parallel_env()), {})
