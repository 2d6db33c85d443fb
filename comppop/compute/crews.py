"""Objects that stay on their workers between calls, for work whose state is too large to send each time."""

import multiprocessing
import pickle
from collections.abc import Callable, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

from comppop.compute.cluster import check_workers, watching
from comppop.compute.workers import DIED, Workers, follow_parent
from comppop.errors import ComppopError

Factory = Callable[[Any, Any], Any]


class _Host:
    """One worker's members."""

    def start(self, factory: Factory, shared: Any, tasks: list[Any]) -> None:
        self.members = [factory(shared, task) for task in tasks]

    def each(self, method: str, arguments: list[Any]) -> list[Any]:
        return [getattr(member, method)(argument) for member, argument in zip(self.members, arguments, strict=True)]

    def answer(self, request: bytes) -> bytes:
        """A call from another process. An error goes back as a result, to be raised there."""
        name, arguments = pickle.loads(request)
        try:
            return pickle.dumps((getattr(self, name)(*arguments), None), pickle.HIGHEST_PROTOCOL)
        except Exception as error:
            return pickle.dumps((None, error))


def _serve(line: Connection) -> None:
    follow_parent()
    host = _Host()
    with suppress(EOFError, BrokenPipeError):
        while True:
            line.send_bytes(host.answer(line.recv_bytes()))


class Crew:
    """A `factory(shared, task)` for each task. They are dealt to the workers so that the `sizes` come out even."""

    def __init__(self, workers: Workers, factory: Factory, shared: Any, tasks: Sequence[Any], sizes: list[int]) -> None:
        self.workers, self.shares_files, self._count = workers, workers.backend != "dask", len(tasks)
        places = check_workers(workers.pool()) if workers.backend == "dask" else range(workers.count)
        self._dealt: list[list[int]] = [[] for _ in places[: len(tasks)]]
        for number in sorted(range(len(tasks)), key=lambda n: -sizes[n]):
            min(self._dealt, key=lambda own: sum(sizes[n] for n in own)).append(number)
        self._processes: list[Any] = []
        try:
            self._hosts = [self._host(place) for place in places[: len(tasks)]]
            self._call("start", [(factory, shared, [tasks[n] for n in own]) for own in self._dealt])
        except BaseException:
            self.close()
            raise

    def _host(self, place: Any) -> Any:
        if self.workers.backend == "threads":
            return _Host()
        if self.workers.backend == "dask":
            with watching(self.workers.pool(), [place]) as result:
                return result(self.workers.pool().submit(_Host, actor=True, workers=[place], pure=False))
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        self._processes.append(context.Process(target=_serve, args=(theirs,), daemon=True))
        self._processes[-1].start()
        theirs.close()
        return ours

    def _call(self, name: str, arguments: list[tuple[Any, ...]]) -> list[Any]:
        calls = list(zip(self._hosts, arguments, strict=True))
        if self.workers.backend == "threads":
            run = map if len(calls) == 1 else self.workers.pool().map
            return list(run(lambda call: getattr(call[0], name)(*call[1]), calls))
        requests = ((host, pickle.dumps((name, own), pickle.HIGHEST_PROTOCOL)) for host, own in calls)
        if self.workers.backend == "dask":
            with watching(self.workers.pool(), [host._address for host in self._hosts]) as result:
                replies = list(map(result, [host.answer(request) for host, request in requests]))
        else:
            try:
                for host, request in requests:
                    host.send_bytes(request)
                replies = [host.recv_bytes() for host in self._hosts]
            except (EOFError, ConnectionError):
                raise ComppopError(DIED) from None
        answers = list(map(pickle.loads, replies))
        for error in (error for _, error in answers if error):
            raise error
        return [answer for answer, _ in answers]

    def each(self, method: str, arguments: Sequence[Any] | None = None) -> list[Any]:
        """Call a method of every member with its own argument, and give the results in the order of the tasks."""
        given = arguments or [None] * self._count
        answers = self._call("each", [(method, [given[n] for n in own]) for own in self._dealt])
        found = {
            n: one for own, some in zip(self._dealt, answers, strict=True) for n, one in zip(own, some, strict=True)
        }
        return [found[n] for n in range(self._count)]

    def close(self) -> None:
        self._hosts = []
        for process in self._processes:
            process.kill()
            process.join()
