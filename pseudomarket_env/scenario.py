"""The old location of the scenario classes, kept so that pickles from release 0.1 still load.

A pickled Gymnasium spec or trainer configuration from that release names the classes by this path.
"""

from pseudomarket_env.scenarios.model import Bidder, Demand, Log, Scenario, Seat

__all__ = ["Bidder", "Demand", "Log", "Scenario", "Seat"]
