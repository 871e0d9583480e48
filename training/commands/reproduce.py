"""The `reproduce` command, as a function."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from pseudomarket_env.errors import InputError, shown, suggestion, whole_number
from pseudomarket_env.training.paper import guarantees, ideal_and_welfare
from pseudomarket_env.training.paper.claims import CONFIDENCE, Simulator
from pseudomarket_env.training.paper.long_bookings import long_bookings
from pseudomarket_env.training.progress import Progress, no_progress
from pseudomarket_env.training.results.reproduction import Claim, Reproduction
from pseudomarket_env.training.runs.records import Folder
from pseudomarket_env.training.runs.run_folder import open_run, store
from pseudomarket_env.training.seeds import MAX_SEED, Purpose, stream

EXPERIMENTS: dict[str, Callable[[Simulator], Iterator[Claim]]] = {
    "round-robin": ideal_and_welfare.round_robin,
    "requests": ideal_and_welfare.requests,
    "welfare": ideal_and_welfare.welfare,
    "utility-per-credit": guarantees.utility_per_credit,
    "cheap-bookings": guarantees.cheap_bookings,
    "reserves": guarantees.reserves,
    "horizons": guarantees.horizons,
    "long-bookings": long_bookings,
    "hard-instance": ideal_and_welfare.hard_instance,
}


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
            found = EXPERIMENTS[name](Simulator(streams[name]))
            claims += [replace(claim, experiment=name) for claim in found]
        progress("Reproducing", 1.0)
        result = Reproduction(seed, CONFIDENCE, all(claim.holds for claim in claims), tuple(claims))
        return store(result, folder)
