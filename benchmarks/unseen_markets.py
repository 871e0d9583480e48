"""The default attacker on ten markets drawn at random. See docs/methods/training.md.

No setting was chosen with these in view. Whoever tunes on them should then change `SEED`.
"""

import sys

import numpy as np

from pseudomarket_env.training import attack

SEED = 20261220
ROUNDS = (100, 200, 300, 500, 500, 800, 1000, 2000, 3000, 5000)


def draw_market(number):
    """Every third market is bursty."""
    rng = np.random.default_rng([SEED, number])
    items = int(rng.choice([1, 1, 2, 4]))
    demands = [
        {
            "value": round(float(rng.lognormal(0, 1)), 2),
            "duration": int(rng.integers(1, 9)),
            "probability": round(float(10 ** rng.uniform(-2.2, -0.7)), 3),
        }
        for _ in range(rng.integers(2, 5))
    ]
    victim = {"share": round(rng.uniform(0.05, 0.3) / items, 3), "demand": demands}
    if number % 3 == 1:
        victim["persistence"] = round(rng.uniform(0.4, 0.9), 2)
    return {
        "rounds": ROUNDS[number],
        "items": items,
        "reserve": float(rng.choice([1.5, 2, 2, 2.5, 3])),
        "leak": float(rng.choice([0, 0, 0.1, 0.3, 0.6])),
        "bidders": [victim, {"count": int(rng.integers(items, 4 * items + 1))}],
    }


def main():
    """Print a row for each market, or for those whose numbers are given."""
    print(
        "| | rounds | items | reserve | leak | persistence | idle | best script | learned "
        "| worst case | gap closed | millions of rounds |"
    )
    for number in map(int, sys.argv[1:] or range(len(ROUNDS))):
        report = attack(draw_market(number), planner_states=0)
        market, (*scripts, learned) = report.scenario, report.results
        ratios = (scripts[0].ratio, min(row.ratio for row in scripts), learned.ratio)
        bound = "at least " if report.worst_case_is_lower_bound else ""
        unknown = report.worst_case is None
        cells = [
            number,
            *(f"{each:g}" for each in (market.rounds, market.items, market.reserve, market.leak)),
            f"{market.bidders[0].persistence:g}",
            *(f"{ratio:.3f}" for ratio in ratios),
            "unknown" if unknown else f"{bound}{report.worst_case:.3f}",
            ""
            if bound or learned.gap_closed is None
            else f"{learned.gap_closed:.0%} ± {learned.gap_margin:.0%}",
            f"{report.training.steps / 1e6:.1f}",
        ]
        print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main()
