"""The planned attack of a report, and what that takes for a victim with memory."""
