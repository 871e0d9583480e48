"""Says in plain words what a set of measured ratios shows."""

from collections.abc import Mapping, Sequence

from pseudomarket_env.agents.loading.catalog import OFF_GRID, is_ready_made
from pseudomarket_env.agents.solvers.robust.bounds import (
    broken_assumptions,
    long_run_worst_ratio,
)
from pseudomarket_env.scenarios.labels import counted
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.evaluation.bounds import Bounds
from pseudomarket_env.training.evaluation.estimates import Estimate
from pseudomarket_env.training.evaluation.fitted_demand import Fitted
from pseudomarket_env.training.results.report import AttackerResult, Finding

_ROUNDING = 1e-9
_WEAK = "It is weak: train it for longer, with `attack --steps`."


def only_scripts(rows: Sequence[AttackerResult]) -> bool:
    """Return whether no attack that was made for the victim did as well as a ready-made one.

    The ready-made attackers are the built-in policies and the shipped ones. The victim's worst
    case may then be well below any of `rows`.
    """
    # Prices off the grid are only as good as the attack that they were moved from.
    unmoved = [row for row in rows if row.attacker not in OFF_GRID] or rows
    best = min(unmoved, key=lambda row: row.ratio)
    return all(is_ready_made(row.attacker) for row in unmoved if row.low <= best.high)


def judge(
    scenario: Scenario,
    bounds: Bounds,
    ratios: Mapping[str, Estimate],
    harder: str | None = None,
    fitted: Fitted | None = None,
    period: float = 0.0,
) -> tuple[Finding, str]:
    """Return a report's finding, which is a code, and its verdict in words.

    Args:
        scenario: The market.
        bounds: The victim's exact bounds, already checked against play.
        ratios: The victim's measured ratio against each attacker, by name.
        harder: A command to suggest for a stronger attack, if a ready-made attacker did best.
        fitted: For a replayed log, the baseline with independent demands.
        period: For a replayed log, the margin by which the lowest ratio may differ in another
            period.
    """
    if bounds.bug:
        return "bug", (
            "This verdict is not certified. The real market contradicts a figure that was computed "
            "for it, by more than chance allows, and the notes say how. Unless you have changed "
            "the rules, this is a bug. Please report it, with this report."
        )
    name = min(ratios, key=lambda name: (ratios[name].mean, name != "learned"))
    lowest = ratios[name]
    finding, meaning = _meaning(scenario, bounds, lowest)
    if finding == "assumption" and scenario.replay:
        if fitted and fitted.worst < 0.5 and not _clearly_below(lowest, fitted.worst - period):
            # Nothing shows that she does worse than she would without the replay.
            below = "The victim's ratio is below 1/2. Without the replay it could be below 1/2"
            finding, meaning = _below_a_half(fitted.scenario, below)
        elif not _clearly_below(lowest, 0.5 - period):
            finding = "undecided"
            meaning = (
                "The victim's ratio is below 1/2, but by no more than periods differ by chance."
            )
    sentences = [meaning, f"The lowest ratio measured is {_figure(lowest.mean)}, against '{name}'."]
    if bounds.worst is None:
        sentences.insert(
            0, "This verdict is not certified: it rests on the attacks that were tried."
        )
        sentences.append("Her worst case is at most that, and a stronger attacker may exist.")
    else:
        kind = "Her exact" if bounds.worst.is_exact else "A lower bound on her"
        where = " on the price grid" if scenario.mechanism.has_prices_between else ""
        sentences.append(f"{kind} worst case{where} is {_figure(bounds.worst.ratio)}.")
        if where and _clearly_below(lowest, bounds.worst.ratio - lowest.margin()):
            sentences.append("Rivals who bid between the grid's prices take more.")
    if harder and not bounds.tight:
        sentences.append(
            "The strongest attack was a ready-made one. "
            f"To try harder, run `{harder}` on this victim."
        )
    if scenario.replay:
        sentences += _parts_of_a_replay(bounds, lowest, fitted, period)
    if scenario.replay and scenario.mechanism.is_default:
        sentences.append("The theorem does not cover replayed demand, which is not independent.")
    if warnings := len(scenario.imported.warnings if scenario.imported else ()):
        sentences.append(
            f"The log's import gave {counted(warnings, 'warning')}, which the notes repeat, so "
            "these figures may say little about the log."
        )
    sentences += _learner_strength(bounds, ratios)
    if not bounds.robust and bounds.robust_worst is not None:
        sentences.append(
            f"The Robust Bidding Policy's exact worst case is {_figure(bounds.robust_worst)}."
        )
    return finding, " ".join(sentences)


def _meaning(scenario: Scenario, bounds: Bounds, lowest: Estimate) -> tuple[Finding, str]:
    if not scenario.mechanism.is_default:
        return "other_mechanism", (
            f"The mechanism is {scenario.mechanism}, for which the theorem promises nothing."
        )
    if bounds.worst and bounds.worst.ratio >= 0.5 - _ROUNDING:
        if bounds.robust:
            return "holds", "No attacker can push the victim below 1/2."
        return (
            "holds",
            "No attacker on the grid can push the victim below 1/2 while she loses ties.",
        )
    seen_below = lowest.mean + lowest.margin() < 0.5
    if not (bounds.worst and bounds.worst.is_exact) and not seen_below:
        return "undecided", (
            "None of these attackers pushed the victim clearly below 1/2, and nothing proves that "
            "no other can."
        )
    below = f"The victim's ratio {'is' if seen_below else 'can be pushed'} below 1/2"
    if not bounds.robust:
        return (
            "other_policy",
            f"{below}. The theorem promises nothing for her policy.",
        )
    return _below_a_half(scenario, below)


def _clearly_below(measured: Estimate, ratio: float) -> bool:
    return measured.mean + measured.margin() < ratio


def _parts_of_a_replay(
    bounds: Bounds, lowest: Estimate, fitted: Fitted | None, period: float
) -> list[str]:
    """Say how much of the victim's loss is due to the horizon, and how much to the replay."""
    if fitted is None:
        return ["To see how much of this is due to the replay, run the same command without it."]
    if fitted.scenario.mechanism.has_prices_between:
        return [
            f"With independent draws, her exact worst case on the price grid is "
            f"{_figure(fitted.worst)}. Both the replay and prices off the grid may take more."
        ]
    sentences = [
        "With independent draws from the fitted demand, her exact worst case at this horizon is "
        f"{_figure(fitted.worst)}."
    ]
    if bounds.robust and not broken_assumptions(fitted.scenario):
        limit = long_run_worst_ratio(fitted.scenario)
        sentences.append(
            f"As the horizon grows, that figure tends to {_figure(limit)}. "
            f"The horizon alone costs her {max(limit - fitted.worst, 0):.3f}."
        )
    loss, margin = fitted.worst - lowest.mean, period + lowest.margin()
    if loss > margin:
        return [*sentences, f"The replay costs her {loss:.3f} (+/- {margin:.3f}) more."]
    if _clearly_below(lowest, fitted.worst):
        return [
            *sentences,
            f"She is {loss:.3f} below that here, but periods differ by {margin:.3f} by chance.",
        ]
    return [
        *sentences,
        "Against these attackers, the replay costs her nothing more that can be seen.",
    ]


def _below_a_half(scenario: Scenario, below: str) -> tuple[Finding, str]:
    """Explain why the Robust Bidding Policy is below 1/2, in a sentence that `below` begins."""
    if broken := broken_assumptions(scenario):
        return "assumption", (
            f"{below} where an assumption of the theorem differs: {' and '.join(broken)}."
        )
    limit = long_run_worst_ratio(scenario)
    if limit < 0.5 - _ROUNDING:
        return "reserve", (
            f"{below} because the reserve is {scenario.reserve:g}, not 2: over a "
            f"long horizon her worst case still tends to only {_figure(limit)}."
        )
    return "finite_horizon", (
        f"{below} only because the horizon is finite ({scenario.rounds:,} rounds). "
        f"The theorem stands: as the horizon grows, her worst case tends to {_figure(limit)}."
    )


def _learner_strength(bounds: Bounds, ratios: Mapping[str, Estimate]) -> list[str]:
    if bounds.idle is None or bounds.worst is None or not bounds.tight:
        return _against_scripts(ratios)
    if bounds.gap is None:
        return ["That is also her ratio with idle rivals, so an attacker has nothing to gain."]
    if "learned" not in ratios:
        return []
    closed = (bounds.idle - ratios["learned"].mean) / bounds.gap
    margin = ratios["learned"].margin() / bounds.gap
    if margin > 0.5:
        return [
            "These episodes are too few to tell how much of the gap the learned attacker closed."
        ]
    advice = f" {_WEAK}" if closed + margin < 0.9 and bounds.worst.is_exact else ""
    return [
        f"The learned attacker closed {closed:.0%} (+/- {margin:.0%}) of the gap between that and "
        f"her {_figure(bounds.idle)} with idle rivals.{advice}"
    ]


def _against_scripts(ratios: Mapping[str, Estimate]) -> list[str]:
    """Say if the learned attacker trails another, the only sign of weakness without bounds."""
    if (learned := ratios.get("learned")) is None:
        return []
    name, best = min(ratios.items(), key=lambda entry: entry[1].mean)
    if learned.mean - learned.margin() <= best.mean + best.margin():
        return []
    return [f"The learned attacker did clearly worse than '{name}'. {_WEAK}"]


def _figure(ratio: float) -> str:
    """Format a ratio with three decimals, or six if three would hide its side of 1/2."""
    return f"{ratio:.6f}" if _ROUNDING < abs(ratio - 0.5) < 0.0005 else f"{ratio:.3f}"
