"""Experiments. Each command of the command line is a function here, with a typed result."""

from lazy_loader import attach_stub as _attach_stub

__getattr__, __dir__, __all__ = _attach_stub(__name__, __file__)
