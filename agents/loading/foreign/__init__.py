"""Policies that were trained elsewhere: functions, torch modules and stable-baselines3 models."""
