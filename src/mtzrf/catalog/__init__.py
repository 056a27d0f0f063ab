"""From continuous local records to an earthquake catalog, its sources, statistics and triggering tests.

Each step is a function from pandas tables to pandas tables, and can be used alone.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mtzrf.catalog.formats.readers import read_events, read_model, read_picks, read_stations
    from mtzrf.catalog.steps.associate import associate
    from mtzrf.catalog.steps.build import build
    from mtzrf.catalog.steps.compare import compare
    from mtzrf.catalog.steps.coulomb import coulomb
    from mtzrf.catalog.steps.detect import detect
    from mtzrf.catalog.steps.faults import faults
    from mtzrf.catalog.steps.locate import locate
    from mtzrf.catalog.steps.magnitude import magnitude
    from mtzrf.catalog.steps.match import match
    from mtzrf.catalog.steps.moment_tensor import moment_tensor
    from mtzrf.catalog.steps.pick import pick
    from mtzrf.catalog.steps.polarity import polarity
    from mtzrf.catalog.steps.relocate import correlate, relocate
    from mtzrf.catalog.steps.stats import stats
    from mtzrf.catalog.steps.stressgram import stressgram
    from mtzrf.catalog.steps.tremor import locate_tremor
    from mtzrf.catalog.steps.trigger import trigger
    from mtzrf.catalog.steps.wells import wells

__all__ = [
    "associate",
    "build",
    "compare",
    "correlate",
    "coulomb",
    "detect",
    "faults",
    "locate",
    "locate_tremor",
    "magnitude",
    "match",
    "moment_tensor",
    "pick",
    "polarity",
    "read_events",
    "read_model",
    "read_picks",
    "read_stations",
    "relocate",
    "stats",
    "stressgram",
    "trigger",
    "wells",
]

_OTHER_HOMES = {"correlate": "steps.relocate", "locate_tremor": "steps.tremor"}


def __getattr__(name: str) -> Any:
    """Import on first use, so that one step does not load the others."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = "formats.readers" if name.startswith("read_") else _OTHER_HOMES.get(name, f"steps.{name}")
    return getattr(import_module(f"{__name__}.{home}"), name)


def __dir__() -> list[str]:
    return __all__
