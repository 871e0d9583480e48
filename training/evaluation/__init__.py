"""Evaluates a victim: plays episodes, estimates her ratios, and checks her exact bounds.

`victim_evaluation.py` is the entry point. It takes the bounds from `bounds.py`, checks them with
`certificates.py`, measures with `measuring.py`, and words the outcome with `verdict.py`.
"""
