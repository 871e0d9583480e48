"""What commands return, each with its table and figure."""
