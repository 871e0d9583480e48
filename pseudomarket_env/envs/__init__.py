"""The PettingZoo and Gymnasium environments, and the attacker's game behind `Attack-v0`."""
