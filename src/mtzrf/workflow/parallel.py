"""One ``map`` over this process, local worker processes or MPI ranks."""

import itertools
import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import Future
from importlib import import_module
from typing import Self

import cloudpickle

from mtzrf.errors import InputError
from mtzrf.workflow import mpi
from mtzrf.workflow.cores import available_cores, one_thread
from mtzrf.workflow.garbage import rare_collections
from mtzrf.workflow.processes import ProcessPool
from mtzrf.workflow.progress import progress
from mtzrf.workflow.tasks import Failure, Outcome, Reply, Task, Unit, Value, WorkError, dumps, outcome_of, run

__all__ = ["Failure", "Outcome", "WorkError", "Workers", "available_cores", "lead"]

# Enough to keep the others busy behind one slow unit, and few enough to bound memory.
UNITS_IN_FLIGHT_PER_WORKER = 4

_map_numbers = itertools.count()


class Workers:
    """``jobs`` worker processes, started when first needed and kept until the context ends.

    One job means this process. Even then the function works on pickled copies with one BLAS thread, so
    that results are the same to the last bit for any number of workers.
    """

    def __init__(self, jobs: int = 1) -> None:
        if jobs < 1:
            raise InputError(f"jobs = {jobs}: should be at least 1")
        self.size = jobs
        self._pool: ProcessPool | mpi.RankPool | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        pool, self._pool = self._pool, None
        if pool:
            pool.close()

    def for_count(self, units: int) -> "Workers":
        """These workers; or this process alone for a single unit, which spares the others their imports."""
        return self if units > 1 else Workers()

    def preload(self, module: str, units: int) -> None:
        """Have as many workers as these units could use start and import a module, without waiting for them."""
        if self.size > 1:
            pool, name = self._started_pool(), cloudpickle.dumps(module)
            task = Task(next(_map_numbers), cloudpickle.dumps(_import), name, logging.WARNING)
            for _ in range(min(units, self.size)):
                pool.submit(task)

    def map(
        self,
        function: Callable[[Unit], Value],
        units: Iterable[Unit],
        *,
        label: str | None = None,
        total: int | None = None,
        meanwhile: Callable[[], object] = lambda: None,
    ) -> Iterator[Outcome[Unit, Value]]:
        """The outcome of ``function(unit)`` for each unit, lazily and in order.

        A unit that raises, or whose local worker dies, fails alone. Progress is shown under ``label``.
        ``meanwhile`` is called once, in this process, when the first units have been handed out.
        """
        if total is None and isinstance(units, Sized):
            total = len(units)
        number, pickled = next(_map_numbers), cloudpickle.dumps(function)
        log_level = logging.getLogger("mtzrf").getEffectiveLevel()
        tasks = ((unit, Task(number, pickled, dumps(unit), log_level)) for unit in units)
        with progress(label, total) as advance:
            for unit, reply in self._replies(tasks, meanwhile):
                advance(1)
                yield outcome_of(unit, reply)

    def _started_pool(self) -> ProcessPool | mpi.RankPool:
        self._pool = self._pool or ProcessPool(self.size)
        return self._pool

    def _replies(
        self, tasks: Iterator[tuple[Unit, Task]], meanwhile: Callable[[], object]
    ) -> Iterator[tuple[Unit, Reply]]:
        if self.size == 1:
            meanwhile()
            yield from ((unit, run(task)) for unit, task in tasks)
            return
        pool = self._started_pool()
        submitted = ((unit, pool.submit(task)) for unit, task in tasks)
        in_flight: deque[tuple[Unit, Future[Reply]]] = deque()
        try:
            in_flight.extend(itertools.islice(submitted, UNITS_IN_FLIGHT_PER_WORKER * self.size))
            meanwhile()
            while in_flight:
                unit, future = in_flight.popleft()
                yield unit, pool.wait(future)
                in_flight.extend(itertools.islice(submitted, 1))
        finally:
            for _, future in in_flight:
                future.cancel()


def _import(module: str) -> None:
    import_module(module)


@rare_collections()
def lead(main: Callable[[Workers], int], jobs: int | None) -> int:
    """Call ``main`` once, with the workers that this command was given, and return its exit status.

    Under an MPI launcher those are all the ranks, whatever ``jobs`` is: rank 0 calls ``main``, and the
    others serve it and return 0. Otherwise they are ``jobs`` local processes, by default one per core.
    """
    world = mpi.launched_world()
    if world is None:
        workers = Workers(jobs or available_cores())
    elif world.rank == 0:
        workers = Workers(world.size)
        workers._pool = mpi.RankPool(world)
    else:
        mpi.serve(world)
        return 0
    # What main computes itself must not depend on how many cores the launcher left it, either.
    with workers, one_thread():
        return main(workers)
