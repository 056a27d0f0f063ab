"""Fill the cache with PhaseNet's checkpoint, from its authors' repository at one commit."""

import hashlib
import time
from collections.abc import Mapping
from contextlib import suppress
from http.client import HTTPException
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import Request, urlopen

from mtzrf import __version__
from mtzrf.catalog.picking.weights import INDEX, MODEL, cache_folder
from mtzrf.errors import InputError
from mtzrf.storage import atomic_write
from mtzrf.storage.lock import exclusive

REPOSITORY_URL = "https://raw.githubusercontent.com/AI4EPS/PhaseNet/62005c6195638f88d077f8870ea895971062715a"

# Size and SHA-256. The index comes last, because a cache that has it counts as filled.
FILES: Mapping[str, tuple[int, str]] = {
    "LICENSE": (1069, "bc22d0493e82950f822459151ade0f11fa45c0f58dcb39dcfa2d7b0185972533"),
    f"model/{MODEL}/model_95.ckpt.data-00000-of-00001": (
        3_226_256,
        "9ee2c15dd78fb15de45a55ad64a446f1a0ced152ba4ac5c506d82b9194da85b4",
    ),
    f"model/{MODEL}/{INDEX}": (7223, "f96b553b76be4ebae9a455eaf8d83cfa8c0e110f06cfba958de2568e5b6b2780"),
}

WAITS_S: tuple[float, ...] = (1, 3, 9)  # before each new try

_LONGEST_WAIT_S = 60  # that a server may ask of someone at a terminal
_TIMEOUT_S = 30
_PASSING = (408, 429, 500, 502, 503, 504)  # HTTP's statuses for trouble that may pass
_REMEDY = (
    f"try again later, or copy the folder model/{MODEL} of PhaseNet's repository and give it as --weights"
)


def download_weights(base_url: str | None = None) -> tuple[Path, int]:
    """The cache's folder, and how many files were fetched: those that were missing or damaged."""
    base_url = REPOSITORY_URL if base_url is None else base_url
    if not base_url.lower().startswith(("https://", "http://")):
        raise InputError(f"--base-url {base_url}: should begin with https:// or http://")
    try:
        folder, fetched = cache_folder(), 0
    except RuntimeError:
        raise InputError("There is no home folder for the cache; set XDG_CACHE_HOME") from None
    missing = {name: facts for name, facts in FILES.items() if not _holds(folder / Path(name).name, *facts)}
    if missing:
        with exclusive(folder):
            for name, (size, digest) in missing.items():
                content = _fetch(f"{base_url.rstrip('/')}/{name}", size, digest)
                with atomic_write(folder / Path(name).name) as partial:
                    partial.write_bytes(content)
                fetched += 1
    return folder, fetched


def _holds(path: Path, size: int, digest: str) -> bool:
    with suppress(OSError):
        return path.stat().st_size == size and hashlib.sha256(path.read_bytes()).hexdigest() == digest
    return False


def _fetch(url: str, size: int, digest: str) -> bytes:
    for wait_s in (*WAITS_S, 0):
        asked_s = 0
        try:
            request = Request(url, headers={"User-Agent": f"mtzrf/{__version__}"})
            with urlopen(request, timeout=_TIMEOUT_S) as response:
                content: bytes = response.read(size + 1)
            if hashlib.sha256(content).hexdigest() == digest:
                return content
            cause = (
                "it came short" if len(content) < size else "its SHA-256 is not that of the published file"
            )
        except HTTPError as error:
            with error:
                cause, after = f"the server answered {error.code}", error.headers.get("Retry-After", "")
            asked_s = int(after) if after.isdecimal() and len(after) < 10 else 0
            if error.code not in _PASSING or asked_s > _LONGEST_WAIT_S:
                break
        except (OSError, HTTPException, ValueError) as error:
            cause = str(getattr(error, "reason", error))
        if wait_s:
            time.sleep(max(wait_s, asked_s))
    raise InputError(f"{url}: could not be fetched ({cause}); {_REMEDY}")
