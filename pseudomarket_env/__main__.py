"""Lets `python -m pseudomarket_env` run the command line."""

from pseudomarket_env.training.cli import main

if __name__ == "__main__":
    main()
