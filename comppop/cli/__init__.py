"""The command line: parse arguments, call the public API, show progress."""

import gc
import os
import sys

from comppop.cli import building, evidence, models, starting, views  # noqa: F401 (they add their commands)
from comppop.cli.options import app
from comppop.errors import ComppopError, InputError


def main() -> None:
    """Exit with 0 on success, 2 on bad input and 1 otherwise."""
    # Importing makes many objects and no garbage. Collection starts again with the first stage of work.
    gc.disable()
    # The kernels have their own threads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app(prog_name="comppop")
    except (ComppopError, OSError, MemoryError) as error:
        print(f"error: {str(error) or 'out of memory'}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except SystemExit as ending:
        sys.exit(ending.code if ending.code in (0, 2, None) else 1)
    finally:
        gc.freeze()
