"""The text form in which a scenario stores a bidder's logged demands.

Each demand is written `round:duration` or `round:duration:value`, and spaces separate them. Rounds
count from 0 and must rise, and the value is 1 if it is left out. So "3:2 7:1:0.5" is two demands.
"""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from pseudomarket_env.arrays import Ints
from pseudomarket_env.errors import shown


def sequence_text(entries: Iterable[tuple[int, int, float]]) -> str:
    """Return (round, duration, value) triples in the text form. A value of 1 is left out."""
    return " ".join(
        f"{round_}:{duration}" if value == 1 else f"{round_}:{duration}:{value!r}"
        for round_, duration, value in entries
    )


def end_rounds(text: str) -> list[int]:
    """Return the rounds of the first and the last entry, leaving out any that is no number.

    A log's text is validated only when it is replayed, so this must accept a malformed one.
    """
    entries = text.split()
    rounds = [entry.partition(":")[0] for entry in entries[:1] + entries[-1:]]
    return [int(each) for each in rounds if each.isdecimal() and len(each) < 20]


@lru_cache(maxsize=256)
def parse_sequence(
    text: str, kinds: tuple[tuple[int, float], ...], rounds: int
) -> tuple[Ints, Ints]:
    """Parse the text form into two arrays: the rounds, and each demand's index in `kinds`.

    `kinds` lists the bidder's demands as (duration, value), and `rounds` is the log's length.
    """
    places = {kind: place for place, kind in enumerate(kinds)}
    entries = text.split()
    found, last = np.zeros((2, len(entries)), dtype=np.int64), -1
    for number, entry in enumerate(entries):
        try:
            round_, duration, value = (f"{entry}:1" if entry.count(":") == 1 else entry).split(":")
            if not last < (last := int(round_)) < rounds:
                raise ValueError
            found[:, number] = last, places[int(duration), float(value)]
        except ValueError:
            raise ValueError(
                f"{shown(entry)} is not round:duration[:value], with rising rounds below {rounds:,}"
            ) from None
        except KeyError:
            raise ValueError(
                f"{shown(entry)} is not in the bidder's list of demands. Add it there"
            ) from None
    return found[0], found[1]
