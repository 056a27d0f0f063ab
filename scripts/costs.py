"""The processor time and peak memory of work in a process of its own.

Run as a script, this is the mtzrf command, with those two figures as its last line.
"""

import atexit
import multiprocessing
import re
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any


def peak_mb() -> float:
    """The most memory that this process has held."""
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    # On Linux a child's ru_maxrss starts from its parent's size, which would count earlier benchmarks.
    [kibibytes] = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return int(kibibytes) * 1024 / 1e6


def call_apart(function: Callable[..., Any], *arguments: object) -> tuple[Any, float]:
    """A function's result, and its peak memory in MB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result(), pool.submit(peak_mb).result()


def command_cost(*words: object) -> tuple[float, float]:
    """The CPU seconds and peak memory in MB of an mtzrf command on one core."""
    command = [sys.executable, __file__, *map(str, words), "--jobs", "1", "--quiet"]
    ended = subprocess.run(command, stdout=subprocess.PIPE, text=True)
    if ended.returncode:
        sys.exit(f"mtzrf {words[0]} failed.")
    time_s, memory_mb = map(float, ended.stdout.split()[-2:])
    return time_s, memory_mb


if __name__ == "__main__":
    from mtzrf.cli import main

    atexit.register(lambda: print(time.process_time(), peak_mb()))
    main()
