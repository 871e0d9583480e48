"""The parts of `benchmark` that it does not share with `sweep`."""
