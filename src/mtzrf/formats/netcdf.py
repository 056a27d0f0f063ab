"""Other people's netCDF files."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mtzrf.errors import InputError


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """The dataset. An `InputError` from within the block gets the file's name."""
    import netCDF4

    # netCDF would take a name that is no file for a web address.
    if not path.is_file():
        raise InputError(f"{path}: no such file; check the path")
    try:
        with netCDF4.Dataset(path.resolve()) as file:
            # The classic format reads as zeros past the end of a file.
            if file.data_model.startswith("NETCDF3") and path.stat().st_size < sum(
                variable.size * variable.dtype.itemsize for variable in file.variables.values()
            ):
                raise InputError("is truncated; download it again")
            yield file
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read ({cause}); give a whole netCDF file") from None
