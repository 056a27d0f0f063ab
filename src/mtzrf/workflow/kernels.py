"""Compile numerical kernels with Numba, and cache them where a stale copy cannot be loaded."""

import hashlib
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import is_jitted
from platformdirs import user_cache_path

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(**options: Any) -> Callable[[Function], Function]:
    """``numba.njit``, cached outside the package under a key made from the kernel's source.

    Numba's own cache does not notice a change to a kernel that is called from another file. Here the
    key covers every file from which kernels are imported, and imported numbers and arrays whose names
    are in capitals. A kernel must take any other constant from those files or as an argument.

    A result must not depend on what its process ran before. So a kernel is inlined into its callers, which
    would otherwise run whichever copy was loaded first, each with its own rounding under ``fastmath``. Nor
    does it inherit ``fastmath`` from the caller that happens to compile it.
    """
    options = {"nogil": True, "error_model": "numpy", "fastmath": False, "forceinline": True} | options

    def compile_(function: Function) -> Function:
        folder = _cache_folder(function.__module__)
        users_folder = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(folder or users_folder)
        try:
            compiled = numba.njit(cache=folder is not None, **options)(function)
        finally:
            numba.config.CACHE_DIR = users_folder
        with suppress(AttributeError):  # there is no cache, or no compiler
            compiled._cache._cache_file = _CheckedCacheFile(compiled._cache._cache_file)
        return compiled

    return compile_


class _CheckedCacheFile:
    """Numba's cache file, made safe for many ranks and a full disk.

    Numba numbers a kernel's entries without a lock. Two processes that compile at once, for different
    argument types or processors, can take one number, and then one's key leads to the other's code.
    """

    def __init__(self, file: Any) -> None:
        self._file = file

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)

    def save(self, key: object, code: object) -> None:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            self._file.save(key, (key, code))

    def load(self, key: object) -> object:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            stored_key, code = self._file.load(key) or (None, None)
            if stored_key == key:
                return code
        return None


@cache
def _cache_folder(module: str) -> Path | None:
    """A writable folder for this version of the module's kernels, if there is one."""
    try:
        root = Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache_path()) / "mtzrf"
        folder = root / "kernels" / _source_digest(module)[:16]
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):  # RuntimeError: a user with no home folder
        return None
    return folder if os.access(folder, os.W_OK) else None


def _source_digest(module: str) -> str:
    digest = hashlib.sha256(numba.__version__.encode() + Path(__file__).read_bytes())
    modules = [module]
    for current in modules:
        names = vars(sys.modules[current])
        digest.update(Path(names.get("__file__", "")).read_bytes())
        for name, value in sorted(names.items()):
            if name.isupper() and isinstance(value, int | float | complex | np.number | np.ndarray):
                digest.update(repr(np.asarray(value).tolist()).encode())
            members = list(vars(value).values()) if isinstance(value, ModuleType) else [value]
            modules += sorted({member.__module__ for member in members if is_jitted(member)} - {*modules})
    return digest.hexdigest()
