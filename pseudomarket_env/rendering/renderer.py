"""The environments' render modes. They read a market's state and never change it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pseudomarket_env.arrays import Ints
from pseudomarket_env.errors import InputError, shown, suggestion
from pseudomarket_env.market.batch import Market
from pseudomarket_env.rendering.history import History
from pseudomarket_env.rendering.text_picture import episode_text
from pseudomarket_env.scenarios.model import Scenario

RENDER_MODES = ("ansi", "rgb_array", "human")
RENDER_FPS = 10

Frame = str | NDArray[np.uint8] | None


class Renderer:
    """Records an episode's bookings, and shows them in one render mode.

    The mode "human" shows each round as it is played, in a window, or as text if there is no
    display.
    """

    def __init__(self, scenario: Scenario, mode: str) -> None:
        if mode not in RENDER_MODES:
            hint = suggestion(str(mode), RENDER_MODES)
            raise InputError(f"render_mode: no mode {shown(mode)}. {hint}")
        self._mode, self._history = mode, History(scenario)
        self._window: Any = None

    def __getstate__(self) -> dict[str, Any]:
        """Leave the window out of copies and pickles. A copy opens its own when it needs one."""
        return vars(self) | {"_window": None}

    def restart(self) -> None:
        self._history = History(self._history.scenario)

    def record(self, market: Market, durations: Ints) -> None:
        """Record the round that was just played, and show it if the mode is "human"."""
        self._history.record(market, durations)
        if self._mode == "human":
            self._show()

    def render(self) -> Frame:
        if self._mode == "ansi":
            return episode_text(self._history)
        if self._mode == "rgb_array":
            from pseudomarket_env.rendering.picture import episode_pixels  # imports matplotlib

            return episode_pixels(self._history)
        self._show()
        return None

    def close(self) -> None:
        if self._window is not None:
            from matplotlib import pyplot

            pyplot.close(self._window)
            self._window = None

    def _show(self) -> None:
        from matplotlib import pyplot

        from pseudomarket_env.rendering.figure_style import house_style
        from pseudomarket_env.rendering.picture import SIZE, draw_episode

        if self._window is None:
            self._window = pyplot.figure(figsize=SIZE, layout="constrained")
            if self._window.canvas.required_interactive_framework:
                self._window.show()
        # A backend without an interactive framework has no window, so print the text instead.
        if not self._window.canvas.required_interactive_framework:
            print(episode_text(self._history), end="\n\n")
        elif pyplot.fignum_exists(self._window.number):
            with house_style():
                self._window.clear()
                draw_episode(self._window, self._history)
                self._window.canvas.draw()
            self._window.canvas.flush_events()
