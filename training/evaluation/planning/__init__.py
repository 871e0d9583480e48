"""Runs the planner for a report, including against a victim with memory."""
