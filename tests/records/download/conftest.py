"""An FDSN data centre on the loopback interface, which can be told to misbehave."""

import copy
import gzip
import hashlib
import io
import struct
import sys
import threading
from collections import Counter
from contextlib import redirect_stderr, redirect_stdout, suppress
from fnmatch import fnmatchcase
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from unittest import mock
from urllib.parse import parse_qsl, urlsplit
from urllib.request import parse_http_list, parse_keqv_list

import pytest
import tomli_w
from obspy import Catalog, Inventory, UTCDateTime, read

from mtzrf.cli import main
from mtzrf.records import cut, index_files
from mtzrf.records.download import centre as centre_module
from mtzrf.synthetic import make_study

RECORD_BYTES = 512
# Only what the specification requires of every centre.
PARAMETERS = {
    "event": {"starttime", "endtime", "minmagnitude", "maxmagnitude"},
    "station": {"network", "station", "channel", "level"}
    | {end + axis for end in ("min", "max") for axis in ("latitude", "longitude")},
    "dataselect": set(),
}


class Query(NamedTuple):
    service: str
    parameters: dict
    lines: list
    method: str
    logged_in: bool


class Reply(NamedTuple):
    status: int = 200
    body: bytes = b""
    headers: tuple = ()
    length: int | str | None = "true"  # the Content-Length that is claimed


def records_of(stream):
    """(code, start, end, bytes) of each miniSEED record."""
    for trace in stream:
        file = io.BytesIO()
        trace.write(file, format="MSEED", encoding="STEIM2", reclen=RECORD_BYTES)
        content, done = file.getvalue(), 0
        for at in range(0, len(content), RECORD_BYTES):
            [count] = struct.unpack_from(">H", content, at + 30)
            start_s = trace.stats.starttime.timestamp + done * trace.stats.delta
            end_s = start_s + count * trace.stats.delta
            yield tuple(trace.id.split(".")), start_s, end_s, content[at : at + RECORD_BYTES]
            done += count


class Centre(ThreadingHTTPServer):
    """``misbehave(query, reply)`` may return another reply, or False to hang up.

    ``queries`` logs what was asked, ``logins`` each Authorization header, and
    ``sent`` how often each miniSEED record was sent whole.
    """

    daemon_threads = True
    Reply = Reply

    def __init__(self, inventory, catalog, records):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.inventory, self.catalog, self.records = copy.deepcopy(inventory), catalog, list(records)
        self.queries, self.sent, self.logins = [], Counter(), []
        self.challenge = 'Digest realm="FDSN", nonce="1", qop="auth"'
        self.misbehave = lambda query, reply: None
        self.account, self.restricted, self.trims = None, set(), False

    def asked(self, service):
        return [query for query in self.queries if query.service == service]

    def once(self, service, change, times=1):
        """Change the first replies of a service."""
        self.misbehave = lambda query, reply: (
            change(reply) if query.service == service and len(self.asked(service)) <= times else None
        )

    def reply(self, query):
        if set(query.parameters) - PARAMETERS[query.service] or len(query.lines) > 100:
            return Reply(400, b"Error 400: unsupported request")
        closed = self.restricted.intersection(line[1] for line in query.lines)
        if closed and query.service == "dataselect" and not query.logged_in:
            return Reply(403)
        body = getattr(self, query.service)(query.parameters, query.lines)
        return Reply(200, body) if body else Reply(204)

    def event(self, given, _):
        start, end = UTCDateTime(given["starttime"]), UTCDateTime(given["endtime"])
        least, most = float(given["minmagnitude"]), float(given.get("maxmagnitude", 99))
        events = [
            event
            for event in self.catalog
            if start <= event.origins[0].time <= end and least <= event.magnitudes[0].mag <= most
        ]
        return events and written(Catalog(events), "QUAKEML")

    def station(self, given, lines):
        lines = lines or [
            (given["network"], given["station"], "*", code, None, None)
            for code in given["channel"].split(",")
        ]
        west, east, south, north = (
            float(given.get(end + axis, sign * limit))
            for axis, limit in (("longitude", 180), ("latitude", 90))
            for end, sign in (("min", -1), ("max", 1))
        )

        def is_asked(network, station, channel):
            code = network.code, station.code, channel.location_code or "--", channel.code
            return (west <= station.longitude <= east and south <= station.latitude <= north) and any(
                all(map(fnmatchcase, code, line)) and channel.is_active(starttime=line[4], endtime=line[5])
                for line in lines
            )

        networks = []
        for network in map(copy.copy, self.inventory):
            network.stations = [copy.copy(station) for station in network]
            for station in network:
                station.channels = [channel for channel in station if is_asked(network, station, channel)]
            network.stations = [station for station in network if station.channels]
            networks += [network] * bool(network.stations)
        return networks and written(
            Inventory(networks, "test", created=UTCDateTime(2024, 1, 1)), "STATIONXML", level=given["level"]
        )

    def dataselect(self, _, lines):
        body = b""
        for network, station, location, channel, start, end in lines:
            code = network, station, location.replace("--", ""), channel
            part = b"".join(
                record[3]
                for record in self.records
                if record[0] == code and record[2] > start.timestamp and record[1] <= end.timestamp
            )
            if part and self.trims:
                part = b"".join(record[3] for record in records_of(read(io.BytesIO(part)).slice(start, end)))
            body += part
        return body

    def handle_error(self, request, address):
        if not isinstance(sys.exception(), ConnectionError):
            super().handle_error(request, address)


def written(content, format, **options):
    file = io.BytesIO()
    content.write(file, format=format, **options)
    return file.getvalue()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        self.server.logins += self.headers.get_all("Authorization", [])
        *_, service, _, resource = url.path.split("/")
        rows = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode().splitlines()
        if resource != "query" and not (resource == "queryauth" and self.server.account):
            return self.send(Reply(404))
        if resource == "queryauth" and not self.is_logged_in():
            return self.send(Reply(401, headers=[("WWW-Authenticate", self.server.challenge)]))
        given = dict(parse_qsl(url.query) + [row.split("=") for row in rows if "=" in row])
        lines = [(*row.split()[:4], *map(UTCDateTime, row.split()[4:])) for row in rows if "=" not in row]
        query = Query(service, given, lines, self.command, resource == "queryauth")
        self.server.queries.append(query)
        reply = self.server.reply(query)
        changed = self.server.misbehave(query, reply)
        if changed is False:
            return None
        reply = changed or reply
        if service == "dataselect" and reply.status == 200:
            ends = range(RECORD_BYTES, len(reply.body) + 1, RECORD_BYTES)
            self.server.sent.update(reply.body[end - RECORD_BYTES : end] for end in ends)
        elif reply.status == 200 and not changed and self.headers["Accept-Encoding"] == "gzip":
            reply = Reply(200, gzip.compress(reply.body), [("Content-Encoding", "gzip")])
        return self.send(reply)

    do_POST = do_GET

    def is_logged_in(self):
        """RFC 2617, section 3.2.2."""

        def md5(*parts):
            return hashlib.md5(":".join(parts).encode()).hexdigest()

        given = parse_keqv_list(
            parse_http_list(self.headers.get("Authorization", "").removeprefix("Digest "))
        )
        user, password = self.server.account
        return bool(given) and given["response"] == md5(
            md5(user, "FDSN", password),
            "1",
            given["nc"],
            given["cnonce"],
            "auth",
            md5(self.command, self.path),
        )

    def send(self, reply):
        self.send_response(reply.status)
        for name, value in reply.headers:
            self.send_header(name, value)
        if reply.length is not None:
            self.send_header("Content-Length", len(reply.body) if reply.length == "true" else reply.length)
        with suppress(ConnectionError):
            self.end_headers()
            self.wfile.write(reply.body)

    def log_message(self, *_):
        pass


class Ended(NamedTuple):
    status: int
    out: str
    err: str


class Project:
    """A study file that names only the loopback centre, and its folder of records."""

    def __init__(self, folder, centre):
        self.path, self.data, self.centre = folder / "study.toml", folder / "data", centre

    def write(self, **fetch):
        fetch = {"networks": ["SY"], "retries": 2, "centres": [self.centre.url]} | fetch
        fetch = {"event_centre": self.centre.url} | fetch
        self.path.write_text(tomli_w.dumps({"input": ["data"], "fetch": fetch}))

    def fetch(self, *flags, **fetch):
        self.write(**fetch)
        return self.command("fetch", self.path, *flags)

    def command(self, *words):
        out, err = io.StringIO(), io.StringIO()
        with (
            mock.patch.object(sys, "argv", ["mtzrf", *map(str, words)]),
            redirect_stdout(out),
            redirect_stderr(err),
            pytest.raises(SystemExit) as ended,
        ):
            main()
        return Ended(ended.value.code, out.getvalue(), err.getvalue())

    def records(self):
        return cut_records(self.data)


def cut_records(folder):
    """The samples of each station and event, as `mtzrf run` would see them."""
    archive = index_files(folder)
    assert archive.warnings == []
    return {
        (row.station, row.event): samples.round(15).tobytes()
        for gather in map(cut, archive.batches())
        for row, samples in zip(gather.records.itertuples(), gather.zrt, strict=True)
    }


@pytest.fixture(scope="session")
def small_study(true_mantle):
    return make_study(true_mantle, n_stations=4, n_events=4, noise=0.2, sampling_rate_hz=5)


@pytest.fixture(scope="session")
def contents_of():
    def contents(study):
        records = [record for event in range(study.n_events) for record in records_of(study.stream(event))]
        return study.inventory(), study.catalog(), records

    return contents


@pytest.fixture(scope="session")
def small_contents(small_study, contents_of):
    return contents_of(small_study)


@pytest.fixture(scope="session")
def expected(small_study, tmp_path_factory):
    """The records of the same study, written straight to disk."""
    folder = tmp_path_factory.mktemp("direct")
    small_study.write(folder)
    records = cut_records(folder)
    assert len(records) == 16
    return records


@pytest.fixture
def serve(monkeypatch, tmp_path):
    """Start a centre. Neither a proxy nor the credentials of whoever runs the tests come into it."""
    (tmp_path / "netrc").touch()
    monkeypatch.delenv("MTZRF_FDSN_USER", raising=False)
    monkeypatch.delenv("MTZRF_FDSN_PASSWORD", raising=False)
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(centre_module, "FIRST_WAIT_S", 0.001)
    centres = []

    def start(*contents):
        centres.append(Centre(*contents))
        threading.Thread(target=centres[-1].serve_forever, args=[0.01], daemon=True).start()
        return centres[-1]

    yield start
    for centre in centres:
        centre.shutdown()
        centre.server_close()


@pytest.fixture
def centre(serve, small_contents):
    return serve(*small_contents)


@pytest.fixture
def project(tmp_path, centre):
    return Project(tmp_path, centre)
