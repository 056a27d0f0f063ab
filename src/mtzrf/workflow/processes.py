"""Local worker processes.

The standard pools import the user's script again in each worker, fail all their work when one worker
dies, and outlive a killed parent. Here each worker is a plain child at the end of two pipes.
"""

import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from queue import LifoQueue, SimpleQueue
from typing import IO, cast

from mtzrf.workflow.cores import ONE_THREAD_ENVIRONMENT
from mtzrf.workflow.garbage import rare_collections
from mtzrf.workflow.tasks import Failure, Reply, Task, run_for_leader

_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_READY = b"mtzrf worker ready\n"


class ProcessPool:
    """Up to ``size`` children, each started when first needed and replaced if it dies."""

    def __init__(self, size: int) -> None:
        self._threads = ThreadPoolExecutor(size)
        self._children = [_Child() for _ in range(size)]
        # Last in, first out: a small map reuses the children that have already done their imports.
        self._idle: LifoQueue[_Child] = LifoQueue()
        for child in self._children:
            self._idle.put(child)

    def submit(self, task: Task) -> Future[Reply]:
        return self._threads.submit(self._run, task)

    def wait(self, future: Future[Reply]) -> Reply:
        return future.result()

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for child in self._children:
            child.retire()
        self._threads.shutdown()
        for child in self._children:
            child.reap()

    def _run(self, task: Task) -> Reply:
        child = self._idle.get()
        try:
            return child.run(task)
        finally:
            self._idle.put(child)


class _Child:
    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._retired = False
        self._starting = threading.Lock()

    def run(self, task: Task) -> Reply:
        try:
            tasks, replies = self._pipes()
            pickle.dump(task, tasks)
            tasks.flush()
            return pickle.load(replies)
        except (BrokenPipeError, EOFError, pickle.UnpicklingError):
            status = self.reap()
        cause = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
        return Reply(error=Failure(f"the worker process {cause}; if memory ran out, use fewer jobs"))

    def retire(self) -> None:
        """Kill the process, from any thread, and start no other."""
        with self._starting:
            self._retired = True
            if process := self._process:
                process.kill()

    def reap(self) -> int:
        """Close the pipes, which ends the process, and return its exit status."""
        process, self._process = self._process, None
        if process is None:
            return 0
        with suppress(BrokenPipeError), process:
            pass
        return process.wait()

    def _pipes(self) -> tuple[IO[bytes], IO[bytes]]:
        with self._starting:
            if self._retired:
                raise BrokenPipeError
            process = self._process
            if process and process.poll() is None:
                return cast(IO[bytes], process.stdin), cast(IO[bytes], process.stdout)
            self.reap()
            process = self._process = subprocess.Popen(
                [sys.executable, "-c", _START, *map(str, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | ONE_THREAD_ENVIRONMENT,
                start_new_session=True,  # Ctrl-C reaches only the parent, which then ends the children
            )
        replies = cast(IO[bytes], process.stdout)
        # Skip whatever a site's start-up files printed.
        while (line := replies.readline()) and not line.endswith(_READY):
            pass
        return cast(IO[bytes], process.stdin), replies


@rare_collections()
def serve() -> None:
    """A child's life: answer tasks until the parent closes the pipe or dies."""
    incoming, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # A unit that reads or prints must not touch the pipes.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    tasks: SimpleQueue[Task] = SimpleQueue()

    def listen() -> None:
        # In a thread of its own, so that the parent's death is noticed in mid-task.
        try:
            while True:
                tasks.put(pickle.load(incoming))
        finally:
            os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    with suppress(BrokenPipeError):
        replies.write(_READY)
        while True:
            replies.flush()
            reply = run_for_leader(tasks.get())
            sys.stdout.flush()
            pickle.dump(reply, replies)
    os._exit(1)
