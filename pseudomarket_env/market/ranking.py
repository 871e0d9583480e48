"""Choosing the best few of many in linear time, without allocating."""

from pseudomarket_env.arrays import Ints
from pseudomarket_env.market.compiling import compiled


@compiled
def move_best_first(entries: Ints, count: int, best: int) -> None:
    """Reorder `entries[:count]` so that its `best` greatest rows come first, in any order.

    A row is (score, tie-break, seat), and among equal ones the earlier seat counts as the greater.
    This is quickselect.
    """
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
