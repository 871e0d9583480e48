"""Turns a usage log into a scenario.

`reading/` parses the file into jobs, and `plausibility.py` checks those. `fitting.py` turns them
into bidders, `checks.py` warns about the resulting scenario, and `writing.py` formats it as TOML.
"""
