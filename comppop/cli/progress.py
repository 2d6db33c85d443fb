"""Progress bars."""

import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager

_BY_YEAR = "Simulating"
_COMPILING = "Compiling kernels, which happens only on the first run"


@contextmanager
def progress_bars() -> Iterator[Callable[[str, int, int], None]]:
    """Shows each stage on standard error, and says so when Numba has to compile."""
    with _stages() as show, ExitStack() as stack:
        listening = False

        def update(stage: str, done: int, total: int) -> None:
            nonlocal listening
            if not gc.isenabled():
                gc.freeze()
                gc.enable()
            if not listening and "numba" in sys.modules:
                listening = True
                stack.enter_context(_on_compiling(show))
            show(stage, done, total)

        yield update


def _on_compiling(show: Callable[[str, int, int], None]) -> AbstractContextManager[object]:
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, _: object) -> None:
            show(_COMPILING, 0, 1)

        def on_end(self, _: object) -> None:
            show(_COMPILING, 1, 1)

    return event.install_listener("numba:compile", Listener())


@contextmanager
def _stages() -> Iterator[Callable[[str, int, int], None]]:
    """A bar for each stage on a terminal, and a line for each stage elsewhere."""
    if not sys.stderr.isatty():
        said: set[str] = set()

        def say(stage: str, done: int, total: int) -> None:
            if stage == _BY_YEAR and done < total:
                stage = f"{stage} year {done + 1} of {total}"
            elif stage == _BY_YEAR:
                return
            if stage not in said:
                said.add(stage)
                print(f"{stage}...", file=sys.stderr, flush=True)

        yield say
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    tasks: dict[str, TaskID] = {}
    with Progress(*columns, console=Console(stderr=True)) as bars:

        def update(stage: str, done: int, total: int) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage, total=total)
            bars.update(tasks[stage], completed=done, total=total)

        yield update
