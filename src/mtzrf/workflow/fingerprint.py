"""Name a work unit by what it depends on, and give it random numbers of its own."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from mtzrf.workflow.settings import Settings


def fingerprint(*parts: object) -> str:
    """32 hexadecimal digits that depend only on the parts' values, in any process or Python version.

    A part is text, a number, None, bytes, a NumPy array, settings, or a sequence or mapping of those.
    Lists equal tuples, NumPy scalars equal Python's, and a mapping's order is ignored; 1 is not 1.0.
    """
    digest = hashlib.sha256()
    for piece in _pieces(parts):
        digest.update(len(piece).to_bytes(8, "little"))
        digest.update(piece)
    return digest.hexdigest()[:32]


def generator(seed: int, *names: object) -> np.random.Generator:
    """The random numbers of the work unit with these names, whichever worker runs it."""
    return np.random.Generator(np.random.PCG64(int(fingerprint(seed, *names), 16)))


def _pieces(value: object) -> Iterator[bytes]:
    """A type tag and then the content, so that different values never give the same pieces."""
    match value:
        case None:
            yield b"none"
        case bool() | np.bool_():
            yield b"true" if value else b"false"
        case np.datetime64() | np.timedelta64():
            yield from _pieces(np.asarray(value))
        case int() | np.integer():
            yield b"int %d" % int(value)
        case float() | np.floating():
            yield b"float " + float(value).hex().encode()
        case complex() | np.complexfloating():
            yield b"complex"
            yield from _pieces((value.real, value.imag))
        case str():
            yield b"str " + value.encode(errors="surrogatepass")
        case bytes() | bytearray():
            yield b"bytes " + value
        case np.ndarray():
            yield from _array_pieces(value)
        case Settings():
            yield from _pieces(value.for_fingerprint())
        case Mapping():
            yield b"mapping"
            yield from _pieces(sorted(fingerprint(key, item) for key, item in value.items()))
        case Sequence():
            yield b"sequence %d" % len(value)
            for item in value:
                yield from _pieces(item)
        case _:
            raise TypeError(f"cannot fingerprint a {type(value).__name__}")


def _array_pieces(array: np.ndarray) -> Iterator[bytes]:
    yield f"array {array.shape}".encode()
    if isinstance(array, np.ma.MaskedArray) or array.dtype.kind not in "biufcmM":
        # The bytes of these hold pointers, padding or hidden values.
        yield from _pieces(array.ravel().tolist())
        return
    array = array.astype(array.dtype.newbyteorder("<"), copy=False)
    if array.dtype.kind == "f":
        # The sign bit of a NaN depends on the processor that made it.
        array = np.where(np.isnan(array), array.dtype.type("nan"), array)
    yield array.dtype.str.encode()
    yield array.tobytes()
