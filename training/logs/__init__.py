"""From a usage log to a scenario."""
