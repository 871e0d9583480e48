"""A credit market for a reusable resource, as a reinforcement-learning environment."""

from lazy_loader import attach_stub as _attach_stub

from pseudomarket_env.envs.registration import register_ids as _register_ids

__getattr__, __dir__, __all__ = _attach_stub(__name__, __file__)

_register_ids()
