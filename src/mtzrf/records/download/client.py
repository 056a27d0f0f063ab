"""One request to an FDSN web service, and all that can be told of its answer.

ObsPy's client would lose the ``Retry-After`` header, and the part of a broken body that did arrive.
"""

import netrc
import os
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple
from urllib.parse import urlencode, urljoin

import requests
import urllib3
from obspy.clients.fdsn.header import URL_MAPPING_SUBPATHS
from requests.auth import HTTPDigestAuth

from mtzrf import __version__
from mtzrf.errors import InputError
from mtzrf.formats.metadata import utc

Service = Literal["event", "station", "dataselect"]

USER_VARIABLE, PASSWORD_VARIABLE = "MTZRF_FDSN_USER", "MTZRF_FDSN_PASSWORD"
_MAX_NETRC_BYTES = 1_000_000
_MAX_BODY_BYTES = 2_000_000_000  # held in memory; a day of three channels at 1 kHz is about half of this
_CHUNK_BYTES = 1 << 16
_MOST_REDIRECTS = 10  # as in Python's urllib


class Line(NamedTuple):
    """One line of a bulk request."""

    network: str
    station: str
    location: str
    channel: str
    start_s: float
    end_s: float


@dataclass(frozen=True)
class Credentials:
    user: str = field(repr=False)
    password: str = field(repr=False)


class Answer(NamedTuple):
    """``whole`` is false if the body is known to have stopped early."""

    status: int
    headers: Mapping[str, str]
    body: bytes
    whole: bool
    logged_in: bool


def send(
    base_url: str,
    service: Service,
    parameters: Mapping[str, object],
    lines: Sequence[Line],
    credentials: Credentials | None,
    timeout_s: float,
) -> Answer:
    """A GET, or with ``lines`` a POST. Redirects are followed, except with credentials."""
    root = base_url if base_url.endswith(tuple(URL_MAPPING_SUBPATHS.values())) else f"{base_url}/fdsnws"
    url = f"{root}/{service}/1/{'queryauth' if credentials else 'query'}"
    headers = {
        "User-Agent": f"mtzrf/{__version__}",
        "Accept-Encoding": "identity" if service == "dataselect" else "gzip",
    }
    rows = [f"{name}={value}" for name, value in parameters.items()]
    for network, station, location, channel, *span in lines:
        rows.append(" ".join([network, station, location or "--", channel, *map(time_text, span)]))
    if lines:
        method, body, headers = "POST", "\n".join(rows).encode(), headers | {"Content-Type": "text/plain"}
    else:
        method, body, url = "GET", None, f"{url}?{urlencode(parameters)}"
    # Left to itself, requests would send any password that ~/.netrc has for a host, or for all hosts, in the clear.
    login = HTTPDigestAuth(credentials.user, credentials.password) if credentials else lambda request: request
    redirects = _MOST_REDIRECTS if credentials is None else 0
    while True:
        # Its own redirects would also turn a POST into a GET, and drop the lines.
        with requests.request(
            method,
            url,
            data=body,
            headers=headers,
            auth=login,
            timeout=timeout_s,
            stream=True,
            allow_redirects=False,
        ) as response:
            if not (response.is_redirect and redirects):
                logged_in = "Authorization" in response.request.headers
                return Answer(response.status_code, response.headers, *_body(response), logged_in)
            url, redirects = urljoin(url, response.headers["Location"]), redirects - 1


def time_text(time_s: float) -> str:
    return f"{utc(time_s):%Y-%m-%dT%H:%M:%S.%f}"


def find_credentials(host: str, *, only_centre: bool) -> Credentials | None:
    """Those of the environment, or else the host's entry in the netrc file."""
    user, password = os.environ.get(USER_VARIABLE), os.environ.get(PASSWORD_VARIABLE)
    if not user and not password:
        return _from_netrc(host)
    if not user or not password:
        raise InputError(f"Only one of {USER_VARIABLE} and {PASSWORD_VARIABLE} is set: set both, or neither.")
    if not only_centre:
        raise InputError(
            f"{USER_VARIABLE} does not say which of several centres it is for: unset it and "
            f"{PASSWORD_VARIABLE}, and give each centre's credentials in ~/.netrc."
        )
    return Credentials(user, password)


def _from_netrc(host: str) -> Credentials | None:
    named = os.environ.get("NETRC")
    path = Path(named or "~/.netrc").expanduser()
    if not named and not path.exists():
        return None
    try:
        if path.stat().st_size > _MAX_NETRC_BYTES:
            raise InputError(f"{path}: is over 1 MB; name a netrc file in NETRC")
        hosts = netrc.netrc(path).hosts
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); name a netrc file in NETRC") from None
    except (netrc.NetrcParseError, UnicodeError):
        # The parser's own message quotes the file.
        raise InputError(
            f"{path}: is not a netrc file; write lines of 'machine HOST login USER password PASSWORD', "
            "and save it as UTF-8 with no byte-order mark"
        ) from None
    # A `default` entry is meant for other services, and is never offered to a data centre.
    for name, (user, _, password) in hosts.items():
        if name.lower() == host.lower() and user and password:
            return Credentials(user, password)
    return None


def _body(response: requests.Response) -> tuple[bytes, bool]:
    """All that arrives, unpacked, and whether that is the whole."""
    body = bytearray()
    try:
        while len(body) < _MAX_BODY_BYTES and (
            chunk := response.raw.read1(_CHUNK_BYTES, decode_content=False)
        ):
            body += chunk
        whole = len(body) < _MAX_BODY_BYTES
    except (OSError, urllib3.exceptions.HTTPError):
        whole = False
    if not body.startswith(b"\x1f\x8b"):
        return bytes(body), whole
    unpacker = zlib.decompressobj(wbits=31)
    try:
        return unpacker.decompress(body, _MAX_BODY_BYTES), whole and unpacker.eof
    except zlib.error:
        return b"", False
