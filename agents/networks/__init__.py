"""Plays trained networks as policies, and reads them from stable-baselines3.

The networks are *frozen*, which means that nothing trains them any more. An *actor* (`actors.py`)
turns a network's inputs into actions. `inputs.py` prepares those inputs from observations, and
`policies.py` joins the two and decodes the actions into bids.
"""
