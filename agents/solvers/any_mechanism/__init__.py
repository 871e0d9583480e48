"""The exact worst case under any mechanism, for two bidders and one item.

`accounts.py` asks the mechanism for its rules, `game.py` builds each state's payoffs from them, and
`response.py` finds the rival's best response. `defence/matrix_games.py` uses the same payoffs.
"""
