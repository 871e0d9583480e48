"""Small scenarios for tests, fixed and random."""

import random

from hypothesis import strategies as st

from pseudomarket_env import load_scenario

Z = 4.5
"""Standard errors allowed in a statistical test: a right answer misses once in 150,000 seeds."""


def demands(*triples):
    return [{"value": v, "duration": k, "probability": p} for v, k, p in triples]


def market(*bidders, rounds=10, **keys):
    """Each bidder is a list of (value, duration, probability), and they have equal shares."""
    entries = [{"demand": demands(*bidder)} for bidder in bidders]
    return load_scenario({"rounds": rounds, "bidders": entries, **keys})


@st.composite
def scenarios(draw, leaks=(0, 0.5, 1)):
    """Drawn from one seed: field by field, hypothesis spends most examples on near repeats."""
    rng = random.Random(draw(st.integers(0, 2**64)))

    def demand():
        return rng.choice([0, 0.3, 1, 7]), rng.randint(1, 4), rng.choice([0, 0.1, 0.2, 1 / 3])

    weights = [rng.randint(1, 9) for _ in range(rng.randint(1, 7))]
    bidders = [
        {
            "share": f"{weight}/{sum(weights)}",
            "demand": demands(*(demand() for _ in range(rng.choice([0, 1, 2, 3, 3])))),
        }
        for weight in weights
    ]
    return load_scenario(
        {
            "rounds": rng.randint(1, 25),
            "items": rng.choice([1, 1, 2, 3, 4]),
            "reserve": rng.choice([0, 0.5, 1, 1.9, 2]),
            "leak": rng.choice(leaks),
            "ties": rng.choice(["random", "against_first"]),
            "max_duration": 4,
            "bidders": bidders,
        }
    )


def agrees(row, exact):
    """Whether a report's row is within sampling error of an exact ratio."""
    return abs(row.ratio - exact) <= Z * (row.high - row.ratio) / 1.96 + 1e-9
