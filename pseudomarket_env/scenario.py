"""A Gymnasium spec or a trainer's settings pickled with release 0.1 name these classes here."""

from pseudomarket_env.scenarios.model import Bidder, Demand, Log, Scenario, Seat

__all__ = ["Bidder", "Demand", "Log", "Scenario", "Seat"]
