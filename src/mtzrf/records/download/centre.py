"""Ask one data centre, over one connection at a time, and bear with its failures."""

import difflib
import logging
import re
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from email.utils import mktime_tz, parsedate_tz
from typing import Any, TypeVar
from urllib.parse import urlsplit

import requests
import urllib3
from obspy.clients.fdsn.header import URL_MAPPING_SUBPATHS, URL_MAPPINGS

from mtzrf.errors import InputError
from mtzrf.records.download.client import Answer, Credentials, Line, Service, send
from mtzrf.records.download.settings import FetchSettings

logger = logging.getLogger(__name__)

Content = TypeVar("Content")

MAX_LINES = 100  # centres ban clients that ask for much more at once
FIRST_WAIT_S = 1.0  # doubled at each retry, up to a minute

_LONGEST_BACKOFF_S = 60.0
_LONGEST_WAIT_S = 900.0  # a longer pause is better spent outside the program
_FAILURES_UNTIL_DOWN = 3  # requests in a row, each after all its retries
_REFUSALS_UNTIL_CHECK = 10  # more than halving takes to find one closed station among 33
_SUCCESSES_UNTIL_GROWTH = 3  # a passing 413 should not slow the rest of the download
_URL = re.compile(r"https?://(\[[\da-f:.]+\]|[\w-]+(\.[\w-]+)*)(:\d{1,5})?(/[\w.-]+)*", re.I)
_SUBJECTS = {"event": "events", "station": "stations", "dataselect": "waveforms"}
# USGS answers 400, not 413, to a query that matches over 20,000 events.
_TOO_MANY_EVENTS = re.compile(rb"exceed|too (many|large|much)|search limit|more than \d|20,?000", re.I)

# XX is the FDSN's code for tests. A centre has nothing to restrict here, so only a ban refuses it.
_NO_STATION = Line("XX", "NONE", "--", "BHZ", 1e9, 1e9 + 1)


class Failure(Exception):
    """A request brought no usable answer. The message is the reason."""


class Busy(Failure):
    """The centre is overloaded or out of reach, whatever is asked."""


class BadAnswer(Failure):
    """The centre went wrong on this request."""


class TooLarge(Failure):
    """The request must be split."""


class TooLong(TooLarge):
    """The URL is too long."""


class Restricted(Failure):
    """Some of the data need other credentials."""


def address_of(name: str, *, for_events: bool = False) -> str:
    """The base URL of a centre that is given by ObsPy's name for it, or by a URL.

    A name such as EARTHSCOPE+USGS gives the centre for events second.
    """
    if "://" in name:
        url = re.sub(r"/fdsnws(/.*)?$", "", name.strip()).rstrip("/")
        if not _URL.fullmatch(url):
            raise InputError(f"{url.partition('?')[0]!r} is not a data centre's URL: write https://HOST")
        return url
    if name.upper() not in URL_MAPPINGS:
        nearest = difflib.get_close_matches(name.upper(), URL_MAPPINGS, n=1, cutoff=0)[0]
        raise InputError(
            f"There is no data centre {name!r}: did you mean {nearest}? A URL starts with https://."
        )
    key = name.upper().rpartition("+")[2] if for_events else name.upper()
    return str(URL_MAPPINGS[key] + URL_MAPPING_SUBPATHS.get(key, ""))


class BulkLimit:
    """The most lines in a request: halved when one is too large, and doubled after a run of successes."""

    def __init__(self) -> None:
        self.lines = MAX_LINES
        self._successes, self._needed, self._has_grown = 0, _SUCCESSES_UNTIL_GROWTH, False

    def note_success(self) -> None:
        self._successes += 1
        if self._successes >= self._needed and self.lines < MAX_LINES:
            self.lines, self._successes, self._has_grown = min(2 * self.lines, MAX_LINES), 0, True

    def note_too_large(self, lines: int) -> None:
        if self._has_grown:
            self._needed *= 4  # so that a real limit is met ever more seldom
        self.lines, self._successes, self._has_grown = min(self.lines, lines // 2), 0, False


class Centre:
    """A data centre.

    Attributes:
        limit: the size of a request for waveforms.
        most_events: the length of its longest list of events so far.
        missed: for each reason, what could not be fetched.
    """

    def __init__(self, url: str, settings: FetchSettings, credentials: Credentials | None = None) -> None:
        self.url, self.host = url, urlsplit(url).netloc
        self.logs_in = credentials is not None
        self.limit, self.most_events = BulkLimit(), 0
        self.missed: dict[str, dict[str, None]] = {}
        self._retries, self._timeout_s, self._credentials = settings.retries, settings.timeout_s, credentials
        self._resume_s = 0.0
        self._failures: Counter[str] = Counter()
        self._refusals = 0
        self._given_up: dict[str, str] = {}

    def ask(
        self,
        service: Service,
        read: Callable[[Answer], Content],
        lines: Sequence[Line] = (),
        *,
        patient: bool = True,
        **parameters: Any,
    ) -> Content | None:
        """What ``read`` makes of the answer to a query, or None if there are no data.

        ``read`` raises ``BadAnswer`` for a useless body. Unless ``patient``, a ``BadAnswer`` is not tried again.
        """
        if service in self._given_up:
            raise Failure(self._given_up[service])
        for attempt in range(self._retries + 1):
            self._wait()
            try:
                answer = self._send(service, parameters, lines)
                content = read(answer) if self._has_data(service, answer) else None
            except (Busy, BadAnswer) as error:
                if not patient and isinstance(error, BadAnswer):
                    raise
                failure = error
                if attempt < self._retries:
                    self._pause(min(FIRST_WAIT_S * 2**attempt, _LONGEST_BACKOFF_S))
            else:
                self._failures[service] = self._refusals = 0
                return content
        self._failures[service] += 1
        if self._failures[service] >= _FAILURES_UNTIL_DOWN:
            self._given_up[service] = str(failure)
        raise failure

    def miss(self, what: str, reason: object) -> None:
        self.missed.setdefault(str(reason), {})[what] = None

    def _send(self, service: Service, parameters: Mapping[str, object], lines: Sequence[Line]) -> Answer:
        credentials = self._credentials if service == "dataselect" else None
        other_login = "asks for a kind of login other than HTTP digest"
        try:
            answer = send(self.url, service, parameters, lines, credentials, self._timeout_s)
            if credentials and answer.status in (404, 405, 501) and not answer.logged_in:
                # This is not "no data": a centre need not offer logins at all.
                return send(self.url, service, parameters, lines, None, self._timeout_s)
        except requests.Timeout:
            raise Busy("timed out") from None
        except (OSError, urllib3.exceptions.HTTPError) as error:
            raise Busy(f"connection failed ({_system_cause(error)})") from None
        except (ValueError, KeyError, TypeError):  # a challenge or a new address that makes no sense
            if credentials:
                raise self._give_up(service, other_login) from None
            raise BadAnswer("redirects to something that is no URL") from None
        if credentials and 300 <= answer.status < 400:
            raise self._give_up(service, "redirects, and credentials are not passed on: give its new URL")
        if (
            credentials
            and answer.status == 401
            and not answer.logged_in
            and "WWW-Authenticate" in answer.headers
        ):
            raise self._give_up(service, other_login)
        return answer

    def _has_data(self, service: Service, answer: Answer) -> bool:
        status, logged_in = answer.status, answer.logged_in
        if status == 200:
            return True
        if status == 204:
            return False
        if status == 404:
            # It means no data only to a request with nodata=404, which is never sent.
            raise Busy("is down, or has no such service at this URL (HTTP 404)")
        if status == 410:
            raise self._give_up(
                service, f"no longer serves {_SUBJECTS[service]}: name another centre (HTTP 410)"
            )
        if status == 413 or (status == 400 and service == "event" and _TOO_MANY_EVENTS.search(answer.body)):
            raise TooLarge(f"finds even the smallest request too large (HTTP {status})")
        if status == 414:
            raise TooLong("finds the request too long (HTTP 414)")
        if status == 400:
            said = "" if logged_in else " ".join(answer.body[:300].decode(errors="replace").split())
            raise InputError(
                f"{self.host} refuses a request for {_SUBJECTS[service]} as wrong (HTTP 400"
                f"{said and ': '}{said}); check [fetch] in the study file"
            )
        if status == 401 and logged_in:
            raise self._give_up(service, "refuses the user name or password (HTTP 401)")
        if status in (401, 403):
            if service == "dataselect" and self._refuses_everything(service):
                raise self._give_up(
                    service, f"refuses every request, as in a ban: wait, or ask the centre (HTTP {status})"
                )
            remedy = "these credentials give no access" if self.logs_in else "credentials are needed"
            raise Restricted(f"restricted, and {remedy} (HTTP {status})")
        wait_s = _retry_after_s(answer.headers)
        if wait_s > _LONGEST_WAIT_S:
            raise self._give_up(service, f"asks for a pause of {wait_s / 60:,.0f} minutes (HTTP {status})")
        self._pause(wait_s)
        if status in (408, 429, 502, 503, 504):
            raise Busy(f"busy or down (HTTP {status})")
        raise BadAnswer(f"failed (HTTP {status})")

    def _refuses_everything(self, service: Service) -> bool:
        """Count a refusal. Their number alone cannot tell a ban from a long row of restricted stations."""
        self._refusals += 1
        if self._refusals < _REFUSALS_UNTIL_CHECK:
            return False
        self._refusals = 0
        self._pause(FIRST_WAIT_S)
        self._wait()
        return self._send(service, {}, [_NO_STATION]).status in (401, 403)

    def _give_up(self, service: Service, reason: str) -> Failure:
        self._given_up[service] = reason
        return Failure(reason)

    def _pause(self, wait_s: float) -> None:
        self._resume_s = max(self._resume_s, time.monotonic() + wait_s)

    def _wait(self) -> None:
        wait_s = self._resume_s - time.monotonic()
        if wait_s > 5:
            logger.info("Waiting %.0f s for %s", wait_s, self.host)
        time.sleep(max(wait_s, 0))


def _system_cause(error: BaseException | None) -> str:
    """Such as "Connection refused". The error itself is not quoted, since it may repeat what the server was sent."""
    while error and not getattr(error, "strerror", None):
        error = error.__context__
    return getattr(error, "strerror", "no answer")


def _retry_after_s(headers: Mapping[str, str]) -> float:
    value = headers.get("Retry-After", "").strip()
    if re.fullmatch(r"\d+(\.\d+)?", value):
        return float(value)
    # A date is on the server's clock, which may differ from ours.
    until, now = parsedate_tz(value), parsedate_tz(headers.get("Date", ""))
    try:
        return float(mktime_tz(until) - (mktime_tz(now) if now else time.time())) if until else 0.0
    except (OverflowError, ValueError):
        return 0.0
