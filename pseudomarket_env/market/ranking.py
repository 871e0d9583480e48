"""Selects the highest-ranked bids in expected linear time, in place and without allocating."""

from pseudomarket_env.arrays import Ints
from pseudomarket_env.market.compiling import compiled

_FEW = 4


@compiled
def move_best_first(entries: Ints, count: int, best: int) -> None:
    """Reorder `entries[:count]` so that its `best` greatest rows come first, in any order.

    A row is (score, tie-break, seat). Rows are compared by score, then by tie-break, and then the
    earlier seat counts as the greater. Up to `_FEW` rows are picked by a partial selection sort,
    which is faster for so few, and more by quickselect.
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
                # The processor cannot predict these comparisons, so they are written without
                # branches.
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
    # Quickselect: partition around a pivot, then go on in the part that has the boundary `best`.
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
