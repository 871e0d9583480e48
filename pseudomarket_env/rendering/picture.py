"""Draws an episode in three panels: who holds each item, the prices paid, and the credits left."""

import io
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray
from PIL import Image

from pseudomarket_env.arrays import Floats
from pseudomarket_env.rendering.figure_style import BLUE, GREEN, GREY, ORANGE, RED, canvas, fitted
from pseudomarket_env.rendering.history import Booking, History
from pseudomarket_env.scenarios.credits import MILLION
from pseudomarket_env.scenarios.labels import counted, seat_names

SIZE = (10.0, 6.4)

_COLORS = (BLUE, RED, GREEN, ORANGE, "#cc79a7", "#56b4e9")
_OTHERS = "#999999"
_PALE = 0.3
_FRAMES = 40


def draw_episode(
    figure: Figure, history: History, until: int | None = None, labels: Sequence[str] = ()
) -> None:
    """Draw the first `until` rounds, or all so far. `labels` name the seats in the legend."""
    scenario = history.scenario
    now = history.rounds_played if until is None else until
    table = np.array(history.bookings, dtype=float).reshape(-1, len(Booking._fields))
    start, seat, item, paid, duration, utility = table[table[:, 0] < now].T
    price = paid / duration / MILLION
    # With more bidders than colours, the first bidder keeps hers and all the others are grey.
    count = len(scenario.seats)
    named = count if count <= len(_COLORS) else 1
    seat_colors = to_rgba_array([*_COLORS[:named], *[_OTHERS] * (count - named)])
    colors = seat_colors[seat.astype(int)]

    holders, prices, credits = figure.subplots(3, sharex=True, height_ratios=[1, 1, 1.3])
    fills = colors.copy()
    fills[utility == 0, 3] = _PALE
    _draw_holders(holders, scenario.items, start, np.minimum(start + duration, now), item, fills)
    prices.scatter(start + 0.5, price, 16, colors, zorder=2, clip_on=False)
    if scenario.reserve and scenario.mechanism.reads_prices:
        meaning = ": the least price of a booking longer than one round"
        label = f"the reserve{meaning * scenario.mechanism.is_built_in}"
        prices.axhline(scenario.reserve, color=GREY, linestyle=":", label=label)
        prices.legend(loc="upper left", fontsize=9, borderaxespad=0)
    prices.set_ylim(0, 1.35 * max(price.max(initial=0), scenario.reserve) or 1)
    prices.set_title("What the winner pays for each round booked", loc="left")
    prices.set_ylabel("credits")
    when, payer, amount = np.array(history.payments, dtype=float).reshape(-1, 3).T
    # At most 100 budgets are drawn, and the first bidder's comes last so that it lies on top.
    for place in reversed(range(min(count, 100))):
        own = (payer == place) & (when < now)
        left = (scenario.seats[place].budget - np.append(0, amount[own].cumsum())) / MILLION
        times = np.concatenate([[0], when[own] + 0.5, [now]])
        credits.step(times, np.append(left, left[-1]), where="post", color=seat_colors[place])
    credits.set_title("Credits left. They are worth nothing at the end", loc="left")
    credits.set(xlabel="round", ylabel="credits", xlim=(0, scenario.rounds))
    credits.set_ylim(0, 1.05 * max(place.budget for place in scenario.seats) / MILLION or 1)

    names = list(labels or seat_names(scenario))[:named]
    gains = np.bincount(seat.astype(int), utility, count)
    keys = [
        Patch(color=color, label=f"{fitted(name, 48, 1)}: utility {gain:g}")
        for name, color, gain in zip(names, _COLORS, gains, strict=False)
    ]
    if named < count:
        others = f"the other {count - 1:,}: utility {gains[1:].sum():g}"
        keys.append(Patch(color=_OTHERS, label=others))
    figure.legend(handles=keys, loc="outside lower center", ncols=2)
    rule = "in each round, the highest bid books a free item"
    if not scenario.mechanism.is_default:
        rule = f"the mechanism is {fitted(scenario.mechanism, 60, 1)}"
    figure.suptitle(f"{counted(count, 'bidder')} and {counted(scenario.items, 'item')}: {rule}")


def _draw_holders(
    panel: Axes, items: int, start: Floats, end: Floats, item: Floats, fills: Floats
) -> None:
    """Draw a bar for each booking, in the row of its item."""
    corners = [(start, item + 0.6), (end, item + 0.6), (end, item + 1.4), (start, item + 1.4)]
    # With many bookings the bars are so thin that white outlines would hide them.
    outline = 0.6 if len(start) < 120 * items else 0
    boxes = list(np.transpose(corners, (2, 0, 1)))
    panel.add_collection(PolyCollection(boxes, facecolors=fills, edgecolors="white", lw=outline))
    panel.set_title("Who holds an item. Pale: a booking that met no demand", loc="left")
    panel.set(ylabel="item", ylim=(items + 0.5, 0.5))
    panel.yaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))


def episode_pixels(
    history: History, until: int | None = None, labels: Sequence[str] = ()
) -> NDArray[np.uint8]:
    """Return the picture that `draw_episode` draws, as RGB pixels shaped (height, width, 3)."""
    with canvas(*SIZE) as figure:
        draw_episode(figure, history, until, labels)
        (surface := FigureCanvasAgg(figure)).draw()  # type: ignore[no-untyped-call]
        return np.array(surface.buffer_rgba())[:, :, :3].copy()  # type: ignore[no-untyped-call]


def episode_file(history: History, labels: Sequence[str], animated: bool) -> bytes:
    """Return the bytes of a PNG of the episode, or of a GIF that plays through it if `animated`."""
    last = history.rounds_played
    moments = np.unique(np.linspace(1, last, _FRAMES).round()) if animated else [last]
    first, *rest = (Image.fromarray(episode_pixels(history, int(m), labels)) for m in moments)
    file = io.BytesIO()
    if animated:
        pauses = [200] * len(rest) + [3000]
        first.save(file, "gif", save_all=True, append_images=rest, duration=pauses, loop=0)
    else:
        first.save(file, "png", optimize=True)
    return file.getvalue()
