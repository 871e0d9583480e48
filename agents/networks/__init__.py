"""A frozen network as a policy, and reading one from stable-baselines3."""
