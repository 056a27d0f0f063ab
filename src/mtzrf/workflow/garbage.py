"""Keep Python's garbage collector from walking a large archive's index again and again."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

# One event makes thousands of small objects. By default they outlive several collections, count as old,
# and so bring on full ones: a twentieth of the time from records to stack. The older generations follow
# after fewer young collections than by default, so that dead figures are still freed.
_THRESHOLDS = (20_000, 3, 3)


@contextmanager
def rare_collections() -> Iterator[None]:
    """For processes that are ours: a command and its workers, but not a user's notebook."""
    usual = gc.get_threshold()
    gc.set_threshold(*_THRESHOLDS)
    try:
        yield
    finally:
        gc.set_threshold(*usual)
