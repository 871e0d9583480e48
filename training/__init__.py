"""Experiments as Python functions, their results, and environments for stable-baselines3.

Each command of the command line is a function here:

- `evaluate`, `attack` and `tournament` measure how far rivals can lower the utility of one bidder,
  the victim.
- `defend` makes a policy that is hard to attack, and `compare` sets allocation mechanisms side by
  side.
- `selfplay` and `equilibrium` study markets in which every bidder plays for herself.
- `sweep` and `benchmark` run many markets in parallel.
- `ideal`, `play`, `reproduce` and `import_log` describe a market, show one episode, check the
  paper's claims, and fit a scenario to a usage log.

A function's keywords are the command's options. A few are spelled differently: `overrides` stands
for `--set`, `hyperparameters` for `--hp`, and `command` for a sweep's `--run`. An option that can
be repeated takes a list under its plural, as `attackers` does, and `--replay` is
`overrides={"replay": True}`. `attack`, `defend` and `selfplay` also take a stable-baselines3
`callback` and `policy_kwargs`, and their results hold the new policy as `policy`.

A function returns a frozen dataclass, for which `str()` gives the text that the command prints, and
`to_dict()` what it prints with `--json`. At the end of a notebook's cell, a result shows its tables
and its figure. A function writes files only if it is given `out`, and `load_result` opens such a
run again. Keep results in that way, since their pickles may not load in a later release.

For a training loop of your own there are four `VecEnv` classes. The learner runs all the rivals in
`AttackVecEnv`, plays each rival separately in `RivalsVecEnv`, has one seat in `BidderVecEnv`, and
has every seat in `MarketVecEnv`.

The names in `__all__` keep working in later releases. Anything else in the package may change.
"""

from lazy_loader import attach_stub as _attach_stub

__getattr__, __dir__, __all__ = _attach_stub(__name__, __file__)
