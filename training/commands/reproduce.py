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
    """Check the paper's quantitative claims by playing them out in the real market.

    A claim holds if the 99.999% interval of its measurement meets the paper's prediction. All the
    experiments together take a minute or two.

    Args:
        only: The names of the experiments to run. None runs all of them:

            - "round-robin" (section 1.1): round robin gives each of n bidders only 1/n.
            - "requests" (section 4.1): the best requests are not a threshold on the value.
            - "welfare" (section 4.2): the bound on welfare, and its 1 - 1/e example.
            - "utility-per-credit" (Lemma 5.1): each credit buys the same utility.
            - "cheap-bookings" (Theorem 5.2): the reserve protects against cheap, long bookings.
            - "reserves" (Theorems 5.2 and 7.2): the ratio peaks at a reserve of 2 - share.
            - "horizons" (Theorem 5.2): the shortfall from the guarantee shrinks with the horizon.
            - "long-bookings" (Theorem 5.4): with no reserve, long bookings ruin the victim.
            - "hard-instance" (Theorem 6.1): the best welfare there approaches 1/2 of the ideal.

        seed: The seed of the episodes. An experiment gives the same figures whichever others run.
        out: A new or empty folder in which to store the run and its figures. None writes nothing.
        progress: A function that is called with the name of the task and the fraction of the
            experiments that are done. By default, progress is not shown.

    Returns:
        A `Reproduction` with each claim's prediction and measurement.

    Raises:
        InputError: On bad input, such as an unknown experiment.

    Example:
        >>> from pseudomarket_env.training import reproduce
        >>> reproduce(only=["round-robin"]).holds
        True
    """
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
