"""Policies that were trained elsewhere: functions, torch modules and stable-baselines3 models.

Such a policy is played only where there is evidence of how it plays. Anything else is refused, with
the lines of `from_logits` or `from_actions` that would work.
"""
