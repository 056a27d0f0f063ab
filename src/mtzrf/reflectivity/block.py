"""Working memory for a block of frequencies.

Every quantity lies at a fixed offset in one record, with real and imaginary parts apart. The compiler
can then prove that no two overlap, which it must before it vectorises a loop over frequency.
"""

import threading
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mtzrf.workflow.kernels import kernel

Record: TypeAlias = Any

_LANES = 8  # the widest vector; a block is padded to a multiple of it
CAPACITY = 264  # a whole number of vectors that holds the 2**8 + 1 frequencies of a real transform

_REAL = np.dtype((np.float64, CAPACITY))
_COMPLEX = np.dtype([("real_part", _REAL), ("imag_part", _REAL)])
_WAVE = np.dtype([("cos", _COMPLEX), ("q_sin", _COMPLEX), ("sin_over_q", _COMPLEX), ("growth", _REAL)])
_FIELDS = [
    ("frequency_hz", _REAL),
    *[(name, _COMPLEX) for name in ("f", "g", "h", "k")],
    *[(name, _COMPLEX) for name in ("p_phase", "s_phase", "dispersion", "rigidity", "a", "b")],
    *[(name, _WAVE) for name in ("p_wave", "s_wave")],
    *[(name, _COMPLEX) for name in ("fg", "fh", "fk", "gh", "kg", "kh", "incident")],
    ("gain", _REAL),
]
_BLOCK = np.dtype((np.record, _FIELDS))
_CACHE_LINE_BYTES = 64  # on x86-64, and the width of the widest vector


class _Scratch(threading.local):
    """One block for each thread, in an array of one. A vector that straddles two cache lines is slow."""

    def __init__(self) -> None:
        memory = np.zeros(_BLOCK.itemsize + _CACHE_LINE_BYTES, np.uint8)
        start = -memory.ctypes.data % _CACHE_LINE_BYTES
        self.blocks = memory[start : start + _BLOCK.itemsize].view(_BLOCK)


scratch = _Scratch()


@kernel()
def load(field: Record, j: int) -> complex:
    return complex(field.real_part[j], field.imag_part[j])


@kernel()
def store(field: Record, j: int, value: complex) -> None:
    field.real_part[j] = value.real
    field.imag_part[j] = value.imag


@kernel()
def set_frequencies(block: Record, frequency_hz: NDArray[np.float64]) -> int:
    """Fill the block with the frequencies' magnitudes, and return their padded count."""
    count = -(-len(frequency_hz) // _LANES) * _LANES
    for j in range(count):
        block.frequency_hz[j] = abs(frequency_hz[min(j, len(frequency_hz) - 1)])
    return count
