"""A dense simplex method for the stage games of `stage_game.py` and `matrix_games.py`.

A defence solves millions of linear programs with a few dozen rows each, and a library call would
cost a hundred times what such a program does. This version pivots on the most negative reduced
cost, and has a limit on pivots in place of a rule against cycling, so it may stop short of the
optimum. Its callers evaluate the strategies that it returns, so a failure widens their bounds and
never makes them wrong.
"""

import numpy as np

from pseudomarket_env.arrays import Floats, Ints
from pseudomarket_env.market.compiling import compiled

_GAIN = 1e-11
_PIVOT = 1e-9


@compiled
def maximise(tableau: Floats, labels: Ints, solution: Floats, duals: Floats) -> None:
    """Maximise c.x subject to A x <= b and x >= 0, where b >= 0 so that x = 0 is feasible.

    `tableau` is `[[A, b], [-c, 0]]`, and is overwritten. `labels` is scratch space, which tracks
    the variable in each column and then in each row. The outputs are `solution`, by column of A,
    and `duals`, by row of A.
    """
    rows, columns = tableau.shape[0] - 1, tableau.shape[1] - 1
    for place in range(columns + rows):
        labels[place] = place
    for _ in range(10 * (rows + columns)):
        entering, leaving, least = 0, -1, np.inf
        for column in range(columns):
            if tableau[rows, column] < tableau[rows, entering]:
                entering = column
        if tableau[rows, entering] > -_GAIN:
            break
        for row in range(rows):
            # The margin favours large pivots among rows that nearly tie.
            size = tableau[row, entering]
            if size > _PIVOT and max(tableau[row, columns], 0.0) + _GAIN < least * size:
                leaving, least = row, (max(tableau[row, columns], 0.0) + _GAIN) / size
        if leaving < 0:
            break
        _pivot(tableau, leaving, entering)
        labels[entering], labels[columns + leaving] = labels[columns + leaving], labels[entering]

    solution[:], duals[:] = 0.0, 0.0
    for row in range(rows):
        if labels[columns + row] < columns:
            solution[labels[columns + row]] = max(tableau[row, columns], 0.0)
    for column in range(columns):
        if labels[column] >= columns:
            duals[labels[column] - columns] = max(tableau[rows, column], 0.0)


@compiled
def _pivot(tableau: Floats, leaving: int, entering: int) -> None:
    """Exchange the basic variable of row `leaving` with the variable of column `entering`."""
    scale = 1 / tableau[leaving, entering]
    tableau[leaving, entering] = 1.0
    for column in range(tableau.shape[1]):
        tableau[leaving, column] *= scale
    for row in range(tableau.shape[0]):
        factor = tableau[row, entering]
        if row != leaving and factor != 0:
            tableau[row, entering] = 0.0
            for column in range(tableau.shape[1]):
                tableau[row, column] -= factor * tableau[leaving, column]
