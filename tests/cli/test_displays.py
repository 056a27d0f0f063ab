import io
import os
import sys
import time
from contextlib import suppress

import pytest
from rich.console import Console
from rich.text import Text

from mtzrf.cli.displays import LogLines
from mtzrf.cli.screen import Screen
from mtzrf.workflow.progress import progress

HIDE_CURSOR, SHOW_CURSOR = "\x1b[?25l", "\x1b[?25h"


def test_a_log_gets_no_line_for_each_step_and_none_for_work_that_fails(capsys):
    with Screen(quiet=False):
        with progress("Sampling", 50) as advance:
            for number in range(50):
                advance(note=f"round {number}")
        with suppress(ValueError), progress("Drawing"):
            raise ValueError
    [line] = capsys.readouterr().err.splitlines()
    assert line.startswith("Sampling: done")


def test_a_log_hears_of_slow_work_even_while_it_makes_no_step():
    log, deadline = io.StringIO(), time.monotonic() + 60
    with LogLines(Console(file=log), interval_s=0.01).task("Sampling", 3) as advance:
        advance(note="round 4")
        while log.getvalue().count("Sampling: 1 of 3, round 4") < 2:
            assert time.monotonic() < deadline
            time.sleep(0.01)


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_bar_and_its_cursor_back_even_from_unfinished_work(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    reader, writer = os.openpty()
    with os.fdopen(writer, "w", encoding="utf-8") as terminal:
        monkeypatch.setattr(sys, "stderr", terminal)
        with Screen(quiet=False):
            unfinished = progress("[b]{Sampling}", 4)
            unfinished.__enter__()(2, note="round 3")
    shown = b""
    with os.fdopen(reader, "rb", buffering=0) as screen, suppress(OSError):  # Linux ends it with an error
        while chunk := screen.read(4096):
            shown += chunk
    text = shown.decode()
    assert "[b]{Sampling}" in text
    assert "2 of 4, round 3" in text
    assert 0 <= text.rfind(HIDE_CURSOR) < text.rfind(SHOW_CURSOR)


@pytest.mark.parametrize(("ranks", "coloured"), [(None, True), ("2", False)])
def test_the_false_terminal_of_open_mpi_gets_no_escape_codes(monkeypatch, capsys, ranks, coloured):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    if ranks:
        monkeypatch.setenv("OMPI_COMM_WORLD_SIZE", ranks)
    Screen(quiet=False).say(Text("Array SY", style="italic"))
    assert ("\x1b" in capsys.readouterr().out) == coloured
