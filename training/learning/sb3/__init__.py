"""The stable-baselines3 learner, and this package's changes to its algorithms."""
