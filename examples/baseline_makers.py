"""The makers behind two rows of the baseline tables in docs/guides/benchmark.md.

pseudomarket benchmark --victim examples/baseline_makers.py:planned
pseudomarket benchmark --victim pretrained --attacker examples/baseline_makers.py:learned
"""

from pseudomarket_env.training import attack, defend

# The benchmark does the judging, so the commands' own reports are kept as brief as can be.
BRIEF = {"episodes": 2, "max_states": 0, "planner_states": 0}


def planned(scenario):
    """The planned defender. It cannot be made under bursts or for several items."""
    return defend(scenario, method="plan", **BRIEF).policy


def learned(scenario):
    """An attacker that is trained against the market's shipped defender."""
    return attack(scenario, victim="pretrained", steps=2_000_000, **BRIEF).policy
