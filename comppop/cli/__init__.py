"""The command line: parse arguments, call the public API, show progress."""

import sys

from comppop.cli import building, evidence, models, starting, views  # noqa: F401 (they add their commands)
from comppop.cli.options import app
from comppop.errors import InputError


def main() -> None:
    """Exit with 0 on success, 2 on bad input and 1 otherwise."""
    try:
        app(prog_name="comppop")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(1)
