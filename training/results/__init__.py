"""What commands return, each with its table and figure, and the run folder that keeps it."""
