"""The 410, 520 and 660 km discontinuities from teleseismic receiver functions.

rfs = mtzrf.receiver_functions("data/")
stack = mtzrf.stack(rfs)
posterior = mtzrf.invert(stack)
mtzrf.summarize(posterior)
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mtzrf.errors import InputError

if TYPE_CHECKING:
    from mtzrf import catalog, figures, mineral_physics, reflectivity
    from mtzrf.study.api import invert, log_probability, predict, receiver_functions, stack, summarize

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "catalog",
    "figures",
    "invert",
    "log_probability",
    "mineral_physics",
    "predict",
    "receiver_functions",
    "reflectivity",
    "stack",
    "summarize",
]


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line starts at once."""
    if name in ("catalog", "figures", "mineral_physics", "reflectivity"):
        return import_module(f"mtzrf.{name}")
    if name in __all__:
        return getattr(import_module("mtzrf.study.api"), name)
    raise AttributeError(f"module 'mtzrf' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
