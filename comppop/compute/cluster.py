"""A Dask cluster's faults, each as one clear line."""

import hashlib
import logging
import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from comppop.errors import ComppopError

KEPT = "What was finished is kept: run it again with --resume."
_GLANCE, _USUAL_WAIT = 1.0, 60.0


def _patience() -> float:
    return float(os.environ.get("COMPPOP_WORKER_WAIT", _USUAL_WAIT))


def code_version() -> str:
    """The version, and a hash of the source, since two checkouts of one version may differ."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{sys.modules['comppop'].__version__} ({digest.hexdigest()[:8]})"


def require_version(wanted: str) -> None:
    """Run on a worker."""
    if (own := code_version()) != wanted:
        raise ComppopError(f"a worker has comppop {own}, and this is {wanted}. Install the same on every machine.")


def check_workers(client: Any) -> None:
    """Wait for a worker, and refuse a cluster in which any has other code."""
    with watching(client):
        deadline = time.monotonic() + _patience()
        while not client.nthreads():
            if time.monotonic() > deadline:
                raise _no_workers()
            time.sleep(0.2)
        try:
            client.run(require_version, code_version())
        except (ImportError, AttributeError):
            problem = f"a worker lacks comppop {code_version()}"
            raise ComppopError(f"{problem}. Install the same on every machine.") from None


def _no_workers() -> ComppopError:
    mend = "Start one with 'dask worker', or set COMPPOP_WORKER_WAIT to more seconds."
    return ComppopError(f"the cluster has had no workers for {_patience():g} s. {mend} {KEPT}")


@contextmanager
def watching(client: Any, needed: Sequence[str] = ()) -> Iterator[Callable[[Any], Any]]:
    """Gives a way to wait for a future that does not hang if the workers, or any that are `needed`, are gone."""
    from distributed import KilledWorker

    killed = ComppopError(f"a worker of the cluster died. It may have run out of memory. {KEPT}")
    lost = ComppopError(f"the connection to the cluster's scheduler was lost. {KEPT}")

    def present() -> set[str]:
        if client.status != "running":
            raise lost
        return set(client.nthreads())

    def result(future: Any) -> Any:
        seen = time.monotonic()
        while True:
            try:
                return future.result(_GLANCE)
            except TimeoutError:
                if set(needed) - (workers := present()):
                    raise killed from None
                seen = time.monotonic() if workers else seen
                if time.monotonic() - seen > _patience():
                    raise _no_workers() from None

    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        with client.as_current():
            yield result
    except ComppopError:
        raise
    except KilledWorker:
        raise killed from None
    except (CancelledError, OSError, RuntimeError, ValueError) as error:
        try:
            workers = present()
        except OSError:
            raise lost from None
        if set(needed) - workers or (needed and isinstance(error, OSError)):
            raise killed from None
        if isinstance(error, CancelledError):
            raise lost from None
        raise
    finally:
        logger.setLevel(level)
