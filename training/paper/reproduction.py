"""The `reproduce` command, as a function."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from pseudomarket_env.errors import InputError, shown, suggestion, whole_number
from pseudomarket_env.training.paper import benchmarks, guarantees
from pseudomarket_env.training.paper.claims import CONFIDENCE, Bench, Claim
from pseudomarket_env.training.paper.long_bookings import long_bookings
from pseudomarket_env.training.progress import Progress, no_progress
from pseudomarket_env.training.report import Result
from pseudomarket_env.training.run_folder import Folder, open_run
from pseudomarket_env.training.seeds import MAX_SEED, Purpose, stream

EXPERIMENTS: dict[str, Callable[[Bench], Iterator[Claim]]] = {
    "round-robin": benchmarks.round_robin,
    "requests": benchmarks.requests,
    "welfare": benchmarks.welfare,
    "utility-per-credit": guarantees.utility_per_credit,
    "cheap-bookings": guarantees.cheap_bookings,
    "reserves": guarantees.reserves,
    "horizons": guarantees.horizons,
    "long-bookings": long_bookings,
    "hard-instance": benchmarks.hard_instance,
}


@dataclass(frozen=True)
class Reproduction(Result):
    """The claims that were checked. `confidence` is that of each measured interval."""

    seed: int
    confidence: float
    holds: bool
    claims: tuple[Claim, ...]

    @property
    def failed(self) -> bool:
        return not self.holds


def reproduce(
    *,
    only: Sequence[str] | None = None,
    seed: int = 0,
    out: Folder | None = None,
    progress: Progress = no_progress,
) -> Reproduction:
    """Check the paper's claims in the real market: all of them, or the experiments in `only`."""
    seed = whole_number("seed", seed, 0, MAX_SEED)
    chosen = [only] if isinstance(only, str) else list(dict.fromkeys(only or EXPERIMENTS))
    for name in chosen:
        if name not in EXPERIMENTS:
            raise InputError(f"only: no experiment {shown(name)}. {suggestion(name, EXPERIMENTS)}")
    with open_run(out, "reproduce", None, seed=seed, only=chosen) as folder:
        streams = dict(
            zip(EXPERIMENTS, stream(seed, Purpose.REPORT).spawn(len(EXPERIMENTS)), strict=True)
        )
        claims: list[Claim] = []
        for done, name in enumerate(chosen):
            progress("Reproducing", done / len(chosen))
            found = list(EXPERIMENTS[name](Bench(streams[name])))
            claims += found
            if folder:
                from pseudomarket_env.training.paper.figures import experiment_figure  # matplotlib

                if figure := experiment_figure(name, found):
                    folder.write(f"{name}.png", figure)
        progress("Reproducing", 1.0)
        result = Reproduction(seed, CONFIDENCE, all(claim.holds for claim in claims), tuple(claims))
        if folder:
            folder.write_report(result)
    return result
