"""The quantitative claims of the paper, each run through the real market."""
