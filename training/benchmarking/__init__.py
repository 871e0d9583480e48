"""What `benchmark` is made of, beside the machinery of a sweep."""
