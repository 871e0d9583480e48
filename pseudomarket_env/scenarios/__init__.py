"""Scenarios, which describe a market: their model, files, presets, overrides and ideal utility."""
