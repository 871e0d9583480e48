"""The style that all figures share.

Matplotlib is imported only on first use, because it is slow to import. This module never imports
pyplot, so it needs no display and leaves the user's own figures alone.
"""

import io
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from pseudomarket_env.errors import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BLUE, RED, GREEN, ORANGE, GREY = "#0072b2", "#d55e00", "#009e73", "#e69f00", "#555555"
RATIO_AXIS = "utility / ideal utility"

_STYLE = {
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 11,
    "figure.constrained_layout.use": True,
    "legend.frameon": False,
    "savefig.dpi": 130,
    # Names come from users, and a dollar sign in one must not start a formula.
    "text.parse_math": False,
}


@contextmanager
def house_style() -> Iterator[None]:
    """Apply the shared style. Figures must be made, drawn and saved inside this block."""
    import matplotlib.style

    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


@contextmanager
def canvas(width: float, height: float) -> Iterator["Figure"]:
    """Yield a figure of this size in inches. Draw on it and call `png` inside the block."""
    from matplotlib.figure import Figure

    with house_style():
        yield Figure(figsize=(width, height))


def png(figure: "Figure") -> bytes:
    """Return the figure as the bytes of a PNG file."""
    figure.savefig(file := io.BytesIO(), format="png")
    return file.getvalue()


def fitted(text: str, width: int, lines: int) -> str:
    """Return a user's text, escaped, and wrapped to at most `lines` lines of `width` characters."""
    return textwrap.fill(printable(text), width, max_lines=lines, placeholder="...")
