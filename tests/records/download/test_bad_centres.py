"""A centre that misbehaves."""

import re
import struct
import time
from email.utils import formatdate

import pytest
from obspy import UTCDateTime

from mtzrf.records.download import centre as centre_module

SERVICES = ["event", "station", "dataselect"]


def halved(reply, **changes):
    return reply._replace(body=reply.body[: len(reply.body) // 2 + 100], **changes)


def cut_in_a_chunk(reply):
    body = b"%x\r\n" % len(reply.body) + halved(reply).body
    return reply._replace(body=body, headers=[("Transfer-Encoding", "chunked")], length=None)


TROUBLES = {
    "404": lambda reply: reply._replace(status=404, body=b"<html>Not Found</html>"),
    "429": lambda reply: reply._replace(status=429, body=b""),
    "500": lambda reply: reply._replace(status=500, body=b"Error 500"),
    "503": lambda reply: reply._replace(status=503, body=b""),
    "hangs up": lambda reply: False,
    "an error with status 200": lambda reply: reply._replace(body=b"<html>Error 500: try later</html>" * 40),
    "nothing with status 200": lambda reply: reply._replace(body=b""),
    "stops short of its length": lambda reply: halved(reply, length=len(reply.body)),
    "stops, with no length": lambda reply: halved(reply, length=None),
    "stops inside a chunk": cut_in_a_chunk,
}


@pytest.mark.parametrize("trouble", TROUBLES)
def test_trouble_that_passes_changes_nothing(project, centre, expected, trouble):
    centre.misbehave = lambda query, reply: (
        TROUBLES[trouble](reply) if len(centre.queries) % 2 and reply.status == 200 else None
    )
    ended = project.fetch()
    assert ended.status == 0, ended.err
    assert project.records() == expected
    # The rest of a cut body starts at the very end of a record, which this centre then sends again.
    repeats = sum(max(centre.sent[record[3]] - 1, 0) for record in centre.records)
    assert repeats <= (4 if trouble.startswith("stops") else 0)


@pytest.mark.parametrize("service", SERVICES)
@pytest.mark.parametrize("trouble", ["404", "503", "an error with status 200"])
def test_trouble_that_lasts_is_not_taken_for_no_data(project, centre, expected, service, trouble):
    centre.once(service, lambda reply: TROUBLES[trouble](reply._replace(status=200)), times=10**6)
    ended = project.fetch()
    assert ended.status == 1
    assert "the same command tries them again" in ended.err
    assert 3 <= len(centre.asked(service)) <= 25
    centre.misbehave = lambda query, reply: None
    assert project.fetch().status == 0
    assert project.records() == expected


@pytest.mark.parametrize("trims", [False, True])
@pytest.mark.parametrize("records", [1, 9, 20])
def test_a_body_cut_between_two_records_is_completed(project, centre, expected, records, trims):
    centre.trims = trims
    centre.once("dataselect", lambda reply: reply._replace(body=reply.body[: 512 * records]), times=3)
    assert project.fetch().status == 0
    assert project.records() == expected


def test_an_error_message_that_starts_inside_a_record_is_not_stored(project, centre, expected):
    centre.once("dataselect", lambda reply: reply._replace(body=reply.body[:2000] + b"#STREAMERROR#" * 20))
    assert project.fetch().status == 0
    assert project.records() == expected


def test_a_silent_centre_is_asked_again(project, centre, expected):
    centre.once("dataselect", lambda reply: time.sleep(1.5) or False)
    assert project.fetch(timeout_s=1).status == 0
    assert project.records() == expected


def test_stations_missing_from_an_answer_are_asked_for_again(project, centre, expected):
    def misbehave(query, reply):
        part = centre.reply(query._replace(lines=query.lines[:3]))
        return part if part.status == 200 else reply

    centre.misbehave = misbehave
    assert project.fetch().status == 0
    assert project.records() == expected
    assert set(centre.sent.values()) == {1}


@pytest.mark.parametrize("as_date", [False, True])
def test_retry_after_is_honoured(project, centre, monkeypatch, as_date):
    waits_s = []
    monkeypatch.setattr(time, "sleep", waits_s.append)
    header = "Retry-After", formatdate(time.time() + 300, usegmt=True) if as_date else "300"
    centre.once("dataselect", lambda reply: centre.Reply(429, headers=[header]))
    assert project.fetch().status == 0
    assert 270 < max(waits_s) <= 300


def test_a_pause_of_hours_ends_the_fetch(project, centre):
    centre.once("dataselect", lambda reply: centre.Reply(503, headers=[("Retry-After", "7200")]))
    ended = project.fetch()
    assert (ended.status, len(centre.asked("dataselect"))) == (1, 1)
    assert "120 minutes" in ended.err


@pytest.mark.parametrize("service", SERVICES)
def test_a_400_stops_everything(project, centre, service):
    centre.once(service, lambda reply: centre.Reply(400, b"Error 400: bad\nvalue"))
    ended = project.fetch()
    assert ended.status == 2
    assert "HTTP 400: Error 400: bad value" in ended.err
    assert centre.asked(service) == centre.queries[-1:]


def test_requests_that_are_too_large_are_split(project, centre, expected):
    def refuse(query, reply):
        too_long = query.service == "dataselect" and query.lines[0][5] - query.lines[0][4] > 200
        too_many = len(query.lines) > 2 or reply.body.count(b"<Station ") > 2
        return centre.Reply(413) if too_long or too_many else None

    centre.misbehave = refuse
    assert project.fetch().status == 0
    assert project.records() == expected


def test_requests_grow_again_after_a_passing_413(project, centre, expected):
    centre.once("dataselect", lambda reply: centre.Reply(413), times=2)
    assert project.fetch().status == 0
    sizes = [len(query.lines) for query in centre.asked("dataselect")]
    assert (sizes[2], sizes[-1]) == (3, 12)
    assert project.records() == expected


def test_a_real_limit_is_seldom_met_again():
    limit, refused = centre_module.BulkLimit(), 0
    for _ in range(10_000):
        if limit.lines > 30:
            refused += 1
            limit.note_too_large(limit.lines)
        else:
            limit.note_success()
    assert refused < 10
    assert limit.lines > 15


def test_a_ban_ends_the_requests_and_is_not_remembered(project, centre, expected):
    centre.once("dataselect", lambda reply: centre.Reply(403), times=10**6)
    ended = project.fetch()
    assert (ended.status, len(centre.asked("dataselect"))) == (1, 11)
    assert "as in a ban" in ended.err
    centre.misbehave = lambda query, reply: None
    assert project.fetch().status == 0
    assert project.records() == expected


def test_a_row_of_restricted_stations_is_no_ban(project, centre, small_study, expected, monkeypatch):
    monkeypatch.setattr(centre_module, "_REFUSALS_UNTIL_CHECK", 2)
    *closed, last = (station.code for station in small_study.stations)
    centre.restricted = set(closed)
    assert "as in a ban" not in project.fetch().err
    assert project.records() == {key: value for key, value in expected.items() if last in key[0]}


def test_a_414_is_answered_with_a_post(project, centre, expected):
    centre.misbehave = lambda query, reply: (
        centre.Reply(414) if (query.service, query.method) == ("station", "GET") else None
    )
    assert project.fetch().status == 0
    assert project.records() == expected


@pytest.mark.parametrize(
    ("status", "body"), [(413, b""), (400, b"2 matching events exceeds search limit of 1")]
)
def test_events_are_paged_by_time(project, centre, expected, status, body):
    centre.misbehave = lambda query, reply: (
        centre.Reply(status, body) if reply.body.count(b"<event ") > 1 else None
    )
    assert project.fetch().status == 0
    assert project.records() == expected


@pytest.mark.parametrize("cap", [2, 3, 4])
@pytest.mark.parametrize(
    "order", [(0, 1, 2, 3), (3, 2, 1, 0), (2, 0, 3, 1)], ids=["oldest", "newest", "largest"]
)
def test_a_list_of_events_that_is_cut_at_some_length_without_a_word_is_completed(project, centre, cap, order):
    centre.catalog = [centre.catalog[number].copy() for number in order]
    for event, number in zip(centre.catalog, order, strict=True):
        event.origins[0].time = UTCDateTime(2020, 6, 1) + 3600 * number

    def cut(query, reply):
        parts = re.split(rb"(?s)(<event .*?</event>)", reply.body)
        return reply._replace(body=b"".join([*parts[: 2 * cap], parts[-1]])) if len(parts) > 2 * cap else None

    centre.misbehave = cut
    assert "To fetch: 16 records" in project.fetch("--dry-run").out
    centre.queries.clear()
    assert "To fetch: 16 records" in project.fetch("--dry-run").out
    assert centre.queries == []


@pytest.mark.parametrize("length", ["true", None])
def test_a_list_of_events_that_stops_after_a_whole_event_is_not_believed(project, centre, length):
    def cut(reply):
        return reply._replace(body=b"".join(reply.body.partition(b"</event>\n")[:2]), length=length)

    centre.once("event", cut, times=10**6)
    ended = project.fetch("--dry-run")
    assert ended.status == 1
    assert "cut short" in ended.err
    centre.misbehave = lambda query, reply: None
    assert "To fetch: 16 records" in project.fetch("--dry-run").out


def test_a_retired_service_is_asked_once(project, centre):
    centre.once("event", lambda reply: centre.Reply(410), times=10**6)
    assert "no longer serves events" in project.fetch().err
    assert len(centre.asked("event")) == 1


def test_a_name_of_obspy_may_give_each_service_its_own_address(
    project, centre, serve, small_contents, expected, monkeypatch
):
    events, paths, answer = serve(*small_contents), set(), centre.RequestHandlerClass.send
    for name, server in (("EARTHSCOPE+USGS", centre), ("IRISPH5", centre), ("USGS", events)):
        monkeypatch.setitem(centre_module.URL_MAPPINGS, name, server.url)

    def send(handler, reply):
        paths.add((handler.server, handler.path.partition("/1/")[0]))
        return answer(handler, reply)

    monkeypatch.setattr(centre.RequestHandlerClass, "send", send)
    assert project.fetch(centres=["IRISPH5"], event_centre="earthscope+usgs").status == 0
    assert paths == {(events, "/fdsnws/event"), (centre, "/ph5ws/station"), (centre, "/ph5ws/dataselect")}
    assert project.records() == expected
    assert centre_module.address_of("EARTHSCOPE+USGS") == centre.url


def test_events_on_and_beside_the_edge_of_a_page_are_kept_once(project, centre):
    centre.catalog = centre.catalog.copy()
    for event, offset_s in zip(centre.catalog, [-0.001, 0, 0.001, 86400], strict=True):
        event.origins[0].time = UTCDateTime(2021, 1, 1) + offset_s
    for event, longitude in zip(centre.catalog, [-25, -20, 70, 75], strict=True):
        event.origins[0].latitude, event.origins[0].longitude = -22, longitude
    assert "To fetch: 16 records" in project.fetch("--dry-run").out


def test_one_station_that_breaks_every_request_costs_only_itself(project, centre, small_study, expected):
    bad = small_study.stations[2].code
    centre.misbehave = lambda query, reply: (
        centre.Reply(500)
        if query.service == "dataselect" and bad in [line[1] for line in query.lines]
        else None
    )
    ended = project.fetch()
    assert ended.status == 1
    assert f"(HTTP 500). Not fetched: records of SY.{bad}." in ended.err
    assert project.records() == {key: value for key, value in expected.items() if bad not in key[0]}


def test_events_that_always_fail_do_not_hide_the_later_ones(project, centre, small_study):
    last_s = small_study.earthquakes[-1].time_s
    centre.misbehave = lambda query, reply: (
        centre.Reply(503) if query.service == "dataselect" and query.lines[0][4].timestamp < last_s else None
    )
    assert [project.fetch().status for _ in range(2)] == [1, 1]
    assert len(project.records()) == 4


def test_a_real_gap_is_asked_for_only_once(project, centre):
    del centre.records[2]
    assert "holds 15 records" in project.fetch().out
    centre.queries.clear()
    project.fetch()
    assert centre.queries == []


def test_records_that_were_not_asked_for_are_not_stored(project, centre, expected):
    stranger = centre.records[0][3][:8] + struct.pack("5s", b"OTHER") + centre.records[0][3][13:]
    centre.once("dataselect", lambda reply: reply._replace(body=stranger + reply.body))
    project.fetch()
    assert project.records() == expected


def test_one_broken_response_costs_only_its_station(project, centre, small_study):
    bad = small_study.stations[2].code
    centre.misbehave = lambda query, reply: (
        centre.Reply(500)
        if query.parameters.get("level") == "response" and bad in [line[1] for line in query.lines]
        else None
    )
    ended = project.fetch()
    assert ended.status == 1
    assert f"Not fetched: responses of SY.{bad}." in ended.err


@pytest.mark.parametrize("status", [301, 302, 307, 308])
def test_a_redirect_is_followed_with_its_body(project, centre, serve, small_contents, expected, status):
    other = serve(*small_contents)
    moved = centre.Reply(status, headers=[("Location", f"{other.url}/fdsnws/dataselect/1/query")])
    centre.once("dataselect", lambda reply: moved, times=4)
    assert project.fetch().status == 0
    assert project.records() == expected
    assert len(other.asked("dataselect")) == 4


def test_a_centre_that_has_moved_for_good_is_followed_for_every_service(
    project, centre, serve, small_contents, expected, monkeypatch
):
    other, answer = serve(*small_contents), centre.RequestHandlerClass.send

    def send(handler, reply):
        moved = centre.Reply(308, headers=[("Location", other.url + handler.path)])
        return answer(handler, moved if handler.server is centre else reply)

    monkeypatch.setattr(centre.RequestHandlerClass, "send", send)
    assert project.fetch().status == 0
    assert project.records() == expected
    assert other.queries == centre.queries
    assert {query.method for query in other.queries} == {"GET", "POST"}


def test_redirects_in_a_circle_end(project, centre):
    moved = centre.Reply(302, headers=[("Location", "/fdsnws/dataselect/1/query")])
    centre.once("dataselect", lambda reply: moved, times=10**6)
    ended = project.fetch(retries=0)
    assert ended.status == 1
    assert "failed (HTTP 302)" in ended.err


def test_the_records_that_came_before_a_silence_are_kept(project, centre, expected, monkeypatch):
    send = centre.RequestHandlerClass.send

    def stall(handler, reply):
        if "dataselect" not in handler.path or len(centre.asked("dataselect")) > 1:
            return send(handler, reply)
        send(handler, reply._replace(body=reply.body[: 512 * 9], length=len(reply.body)))
        return handler.rfile.read()  # until the client gives up

    monkeypatch.setattr(centre.RequestHandlerClass, "send", stall)
    assert project.fetch(timeout_s=1).status == 0
    assert project.records() == expected
    first, second, *_ = centre.asked("dataselect")
    assert len(second.lines) < len(first.lines)
