"""Expected values for the robust bidder, computed independently of this package.

Each comes from a backward induction over the whole game, or from the linear program of Lemma 4.1.
"""

from typing import NamedTuple

from pseudomarket_env import load_scenario
from tests.scenarios import demands


class Case(NamedTuple):
    name: str
    keys: dict
    shares: list
    demand: list
    ideal_utility: float
    utilization: float
    requests: list
    idle: float
    worst: float

    def scenario(self):
        victim = {"share": self.shares[0], "demand": self.demand}
        rivals = [{"share": share} for share in self.shares[1:]]
        return load_scenario({**self.keys, "ties": "against_first", "bidders": [victim, *rivals]})


EVENTS = demands((4, 4, 0.01), (2, 2, 0.03), (1, 1, 0.2))

# fmt: off
CASES = [
    Case("telescope",
         {"rounds": 500, "items": 1, "reserve": 2, "leak": 0}, [0.1, 0.3, 0.3, 0.3],
         EVENTS,
         0.269811321, 0.1, [1.0, 1.0, 0.03], 0.482152234, 0.446535223),
    Case("telescope, reserve 1.5",
         {"rounds": 500, "items": 1, "reserve": 1.5, "leak": 0}, [0.1, 0.3, 0.3, 0.3],
         EVENTS,
         0.269811321, 0.1, [1.0, 1.0, 0.03], 0.639069343, 0.39691377),
    Case("telescope, 10000 rounds",
         {"rounds": 10000, "items": 1, "reserve": 2, "leak": 0}, [0.1, 0.3, 0.3, 0.3],
         EVENTS,
         0.269811321, 0.1, [1.0, 1.0, 0.03], 0.499192102, 0.49804705),
    Case("telescope, leak 0.25",
         {"rounds": 500, "items": 1, "reserve": 2, "leak": 0.25}, [0.1, 0.3, 0.3, 0.3],
         EVENTS,
         0.269811321, 0.1, [1.0, 1.0, 0.03], 0.482152234, 0.311067429),
    Case("telescope, leak 1",
         {"rounds": 500, "items": 1, "reserve": 2, "leak": 1}, [0.1, 0.3, 0.3, 0.3],
         EVENTS,
         0.269811321, 0.1, [1.0, 1.0, 0.03], 0.482152234, 0.0),
    Case("duel",
         {"rounds": 100, "items": 1, "reserve": 2, "leak": 0}, [0.2, 0.8],
         demands((3, 2, 0.08), (1, 1, 0.3)),
         0.496296296, 0.2, [1.0, 0.186666667], 0.479514832, 0.448409833),
    Case("cluster",
         {"rounds": 500, "items": 4, "reserve": 2, "leak": 0}, [0.05] * 20,
         EVENTS,
         0.369811321, 0.2, [1.0, 1.0, 0.56], 0.491535662, 0.47238608),
    Case("two items, uneven rivals",
         {"rounds": 200, "items": 2, "reserve": 1.5, "leak": 0}, [0.1, 0.7, 0.1, 0.1],
         EVENTS,
         0.369811321, 0.2, [1.0, 1.0, 0.56], 0.627784138, 0.606509411),
    Case("two items, one rival",
         {"rounds": 200, "items": 2, "reserve": 2, "leak": 0}, [0.1, 0.9],
         EVENTS,
         0.369811321, 0.2, [1.0, 1.0, 0.56], 0.478791333, 0.478791333),
    Case("demand below the share",
         {"rounds": 1000, "items": 1, "reserve": 2, "leak": 0}, [0.1, 0.9],
         demands((1, 1, 0.05)),
         0.05, 0.05, [1.0], 0.945101415, 0.549999113),
    Case("a longer demand of higher value is refused",
         {"rounds": 500, "items": 1, "reserve": 2, "leak": 0}, [0.2, 0.8],
         demands((1, 1, 0.1), (0.01, 2, 0.1), (0.0001, 1, 0.8)),
         0.10001, 0.2, [1.0, 0.0, 0.125], 0.5, 0.497918438),
]
# fmt: on

SEALED = [case for case in CASES if case.keys["leak"] == 0]


def name(case):
    return case.name
