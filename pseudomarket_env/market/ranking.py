"""Choosing the best few of many in linear time, without allocating."""

from pseudomarket_env.arrays import Ints
from pseudomarket_env.market.compiling import compiled

_FEW = 4


@compiled
def move_best_first(entries: Ints, count: int, best: int) -> None:
    """Reorder `entries[:count]` so that its `best` greatest rows come first, in any order.

    A row is (score, tie-break, seat), and among equal ones the earlier seat counts as the greater.
    This is quickselect, unless so few are wanted that picking them in turn is faster.
    """
    if best <= _FEW:
        for place in range(best):
            top, score, tie_break, seat = (
                place,
                entries[place, 0],
                entries[place, 1],
                entries[place, 2],
            )
            for row in range(place + 1, count):
                # Which is greater cannot be predicted, so this is written to need no branch.
                ahead = (entries[row, 1] > tie_break) | (entries[row, 1] == tie_break) & (
                    entries[row, 2] < seat
                )
                better = (entries[row, 0] > score) | (entries[row, 0] == score) & ahead
                top, score = row if better else top, entries[row, 0] if better else score
                tie_break, seat = (
                    entries[row, 1] if better else tie_break,
                    entries[row, 2] if better else seat,
                )
            for field in range(3):
                entries[place, field], entries[top, field] = (
                    entries[top, field],
                    entries[place, field],
                )
        return
    low, high = 0, count - 1
    while low < best <= high:
        middle = (low + high) // 2
        pivot = (entries[middle, 0], entries[middle, 1], -entries[middle, 2])
        left, right = low, high
        while left <= right:
            while (entries[left, 0], entries[left, 1], -entries[left, 2]) > pivot:
                left += 1
            while (entries[right, 0], entries[right, 1], -entries[right, 2]) < pivot:
                right -= 1
            if left <= right:
                for field in range(3):
                    moved = entries[left, field]
                    entries[left, field] = entries[right, field]
                    entries[right, field] = moved
                left += 1
                right -= 1
        if best <= right:
            high = right
        else:
            low = left
