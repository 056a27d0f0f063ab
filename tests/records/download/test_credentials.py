import pytest

USER, PASSWORD = "seismo-user", "s3cret-word"


@pytest.fixture
def closed(centre, small_study):
    """The code of a station whose records need a login."""
    centre.account, centre.restricted = (USER, PASSWORD), {small_study.stations[0].code}
    return small_study.stations[0].code


@pytest.fixture
def log_in(monkeypatch):
    def log_in(password=PASSWORD):
        monkeypatch.setenv("MTZRF_FDSN_USER", USER)
        monkeypatch.setenv("MTZRF_FDSN_PASSWORD", password)

    return log_in


def assert_secret(project, ended):
    files = [path.read_bytes() for path in project.data.rglob("*") if path.is_file()]
    everything = b"".join([*files, ended.out.encode(), ended.err.encode()])
    assert USER.encode() not in everything
    assert PASSWORD.encode() not in everything


@pytest.mark.parametrize("status", [401, 403, 204])
def test_what_a_stranger_is_refused_comes_after_a_login(project, centre, closed, log_in, expected, status):
    def refuse(query, reply):
        if reply.status != 403:
            return None
        open_lines = [line for line in query.lines if line[1] != closed]
        return centre.reply(query._replace(lines=open_lines)) if status == 204 else centre.Reply(status)

    centre.misbehave = refuse
    ended = project.fetch()
    assert ended.status == (status != 204)
    assert (f"credentials are needed (HTTP {status}). Not fetched: records of SY.{closed}." in ended.err) == (
        status != 204
    )
    assert len(project.records()) == 12
    log_in()
    ended = project.fetch()
    assert ended.status == 0
    assert project.records() == expected
    assert set(centre.sent.values()) == {1}
    assert_secret(project, ended)


@pytest.mark.parametrize(("entry", "status"), [("machine 127.0.0.1", 0), ("default", 1)])
def test_only_the_centres_own_netrc_entry_is_used(project, closed, tmp_path, entry, status):
    (tmp_path / "netrc").write_text(f"{entry} login {USER} password {PASSWORD}\n")
    ended = project.fetch()
    assert ended.status == status
    assert_secret(project, ended)


def test_a_wrong_password_is_not_tried_for_every_event(project, centre, closed, log_in):
    log_in(PASSWORD + "!")
    ended = project.fetch()
    assert ended.status == 1
    assert "refuses the user name or password" in ended.err
    assert_secret(project, ended)
    log_in()
    assert "holds 16 records" in project.fetch().out


def test_a_busy_centre_is_not_mistaken_for_a_wrong_password(project, centre, closed, log_in):
    log_in()
    centre.once("dataselect", lambda reply: centre.Reply(503), times=8)
    assert project.fetch(retries=8).status == 0


def test_a_centre_without_logins_still_gives_its_open_data(project, log_in, expected):
    log_in()
    assert project.fetch().status == 0
    assert project.records() == expected


def test_a_centre_that_repeats_the_credentials_is_not_quoted(project, centre, closed, log_in):
    log_in()
    centre.once("dataselect", lambda reply: centre.Reply(400, f"bad request by {USER}".encode()))
    ended = project.fetch()
    assert ended.status == 2
    assert_secret(project, ended)


@pytest.mark.parametrize("mistake", ["in the URL", "a broken netrc", "two centres"])
def test_misplaced_credentials_are_refused_unquoted(project, centre, log_in, tmp_path, mistake):
    centres = [centre.url]
    if mistake == "in the URL":
        centres = [centre.url.replace("//", f"//{USER}:{PASSWORD}@")]
    elif mistake == "a broken netrc":
        (tmp_path / "netrc").write_text(f"machine 127.0.0.1 login {USER} {PASSWORD}\n")
    else:
        log_in()
        centres.append(f"{centre.url}/other")
    ended = project.fetch(centres=centres)
    assert (ended.status, centre.queries) == (2, [])
    assert_secret(project, ended)


@pytest.mark.parametrize("entry", ["machine 127.0.0.1", "default"])
def test_a_password_in_netrc_is_never_sent_in_the_clear(
    project, centre, serve, small_contents, tmp_path, entry
):
    (tmp_path / "netrc").write_text(f"{entry} login {USER} password {PASSWORD}\n")
    other = serve(*small_contents)
    moved = [("Location", f"{other.url}/fdsnws/station/1/query")]
    centre.misbehave = lambda query, reply: (
        centre.Reply(307, headers=moved) if query.service == "station" and query.lines else None
    )
    assert project.fetch().status == 0
    assert other.queries
    assert centre.logins == other.logins == []


def test_a_login_is_not_passed_on_through_a_redirect(project, centre, closed, log_in, serve, small_contents):
    log_in()
    other = serve(*small_contents)
    moved = centre.Reply(307, headers=[("Location", f"{other.url}/fdsnws/dataselect/1/queryauth")])
    centre.once("dataselect", lambda reply: moved)
    ended = project.fetch()
    assert (ended.status, other.queries, other.logins) == (1, [], [])
    assert "credentials are not passed on" in ended.err


@pytest.mark.parametrize(
    "challenge",
    ['Basic realm="FDSN"', "Bearer", 'Digest realm="FDSN"', 'Digest realm="a", nonce="1", algorithm=X'],
)
def test_another_kind_of_login_is_named_and_gets_no_password(project, centre, closed, log_in, challenge):
    log_in()
    centre.challenge = challenge
    ended = project.fetch()
    assert (ended.status, centre.logins) == (1, [])
    assert "other than HTTP digest" in ended.err
