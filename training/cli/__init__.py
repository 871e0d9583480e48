"""The `pseudomarket` command. It parses and prints, and computes nothing."""

import io
import signal
import sys
import warnings
from types import FrameType

from pseudomarket_env.errors import InputError, printable, printable_error
from pseudomarket_env.training.cli.commands import app


def _terminate(number: int, frame: FrameType | None) -> None:
    """Turn SIGTERM into `SystemExit`, so that files are closed and workers are stopped."""
    sys.exit(128 + number)


def main() -> None:
    """Run the command line. Bad input exits 2, and a file that cannot be written exits 1."""
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {printable(str(message))}\n"
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for names that the terminal lacks
    before = signal.signal(signal.SIGTERM, _terminate)
    try:
        app(prog_name="pseudomarket")
    except (InputError, OSError) as error:
        print(f"Error: {printable_error(error)}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        signal.signal(signal.SIGTERM, before)
