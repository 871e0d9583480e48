"""What a market is made of: the model, its files, overrides and presets, and ideal utility."""
