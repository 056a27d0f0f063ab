"""Workers on the ranks of an MPI job. Only a job with several ranks imports mpi4py."""

import logging
import os
import signal
import threading
import time
from collections import deque
from concurrent.futures import Future
from typing import TYPE_CHECKING

from mtzrf.errors import InputError
from mtzrf.workflow.tasks import Reply, Task, run, run_for_leader

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

# Slurm comes last, since mpirun starts its own daemons with srun. SLURM_NTASKS would not do: it is
# also set for a plain command in a batch script.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")

# A blocking receive spins at full speed in most MPI libraries, so ranks look and then sleep.
_POLL_S = 0.002


def launched_world() -> "Intracomm | None":
    """The communicator, if a launcher started this process as one of several."""
    variable = next((name for name in _SIZE_VARIABLES if os.environ.get(name, "").isdigit()), None)
    if variable is None or (size := int(os.environ[variable])) < 2:
        return None
    try:
        import mpi4py

        mpi4py.rc(initialize=False, finalize=True)
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        raise InputError(
            f"started as {size} MPI ranks, but mpi4py finds no MPI library; load your cluster's MPI "
            "module, or run pip install 'mtzrf[mpich]' and use the mpirun that it brings"
        ) from None
    vendor = MPI.get_vendor()[0]
    if not _would_abort(variable, vendor, MPI.Get_library_version()):
        if not MPI.Is_initialized():
            MPI.Init_thread(MPI.THREAD_SERIALIZED)
        if MPI.COMM_WORLD.size == size:
            return MPI.COMM_WORLD
    raise InputError(
        f"the launcher started {size} ranks ({variable}), but mpi4py's {vendor} cannot join them; "
        f"use {vendor}'s own mpirun, or srun with the --mpi option that suits it (pmi2 or pmix)"
    )


def launcher_fakes_terminal() -> bool:
    """Open MPI gives its ranks a pseudo-terminal, even when their output goes on to a job's log."""
    return "OMPI_COMM_WORLD_SIZE" in os.environ


def _would_abort(variable: str, vendor: str, build: str) -> bool:
    """Whether this is an MPICH built without PMIx under a PMIx launcher, such as Open MPI's."""
    under_pmix = "PMIX_RANK" in os.environ and variable != "PMI_SIZE"
    return under_pmix and vendor == "MPICH" and "configure" in build and "pmix" not in build.lower()


def serve(world: "Intracomm") -> None:
    """The life of every rank but 0: answer tasks until told to stop."""
    # Rank 0 hears Ctrl-C too, and stops the others in good order.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    while True:
        while not world.iprobe(source=0):
            time.sleep(_POLL_S)
        task = world.recv(source=0)
        if task is None:
            return
        world.send(run_for_leader(task), dest=0)


class RankPool:
    """Rank 0's side: a thread hands tasks to idle ranks, and the caller takes some while it waits.

    Rank 0 computes in the caller's thread because units and their caller both use netCDF, which is not
    thread-safe. Only the other thread calls MPI.
    """

    def __init__(self, world: "Intracomm") -> None:
        self._world = world
        self._ranks = range(1, world.size)
        self._waiting: deque[tuple[Task, Future[Reply]]] = deque()
        self._news = threading.Event()
        self._closing = False
        self._thread = threading.Thread(target=self._dispatch_or_abort)
        self._thread.start()

    def submit(self, task: Task) -> Future[Reply]:
        future: Future[Reply] = Future()
        self._waiting.append((task, future))
        self._news.set()
        return future

    def wait(self, future: Future[Reply]) -> Reply:
        while not future.done() and (taken := self._take()):
            task, its_future = taken
            its_future.set_result(run(task))
        return future.result()

    def close(self) -> None:
        """Let the ranks finish the tasks that they hold, then release them."""
        self._waiting.clear()
        self._closing = True
        self._news.set()
        self._thread.join()

    def _take(self) -> tuple[Task, Future[Reply]] | None:
        while True:
            try:
                task, future = self._waiting.popleft()
            except IndexError:
                return None
            if future.set_running_or_notify_cancel():
                return task, future

    def _dispatch_or_abort(self) -> None:
        try:
            self._dispatch()
        except Exception:
            logging.getLogger(__name__).exception("MPI communication failed")
            self._world.Abort(1)

    def _dispatch(self) -> None:
        from mpi4py import MPI

        idle = list(self._ranks)
        busy: dict[int, Future[Reply]] = {}
        status = MPI.Status()
        while busy or not self._closing:
            self._news.wait(_POLL_S if busy else None)
            self._news.clear()
            while self._world.iprobe(status=status):
                rank = status.source
                busy.pop(rank).set_result(self._world.recv(source=rank))
                idle.append(rank)
            while idle and (taken := self._take()):
                rank = idle.pop()
                task, busy[rank] = taken
                self._world.send(task, dest=rank)
        for rank in self._ranks:
            self._world.send(None, dest=rank)
