"""The stable-baselines3 learners, their settings and their checkpoints."""
