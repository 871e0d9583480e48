"""Judging a victim: playing episodes, estimates, exact bounds and the verdict."""
