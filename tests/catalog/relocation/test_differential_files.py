import gzip

import pandas as pd
import pytest
from hypothesis import given

from mtzrf.catalog.formats import differential
from mtzrf.catalog.formats.differential import read_times, write_times
from mtzrf.errors import InputError

TEXT = "# 7 12 0.05\nAAA 0.15 0.9 P\nNA -0.25 0.75 S\n# 12 30 0.0\nAAA 0.5 0.8 S\n"
ROWS = [
    ("7", "12", "AAA", "P", 0.1, 0.9),
    ("7", "12", "NA", "S", -0.3, 0.75),
    ("12", "30", "AAA", "S", 0.5, 0.8),
]


@pytest.fixture
def read(tmp_path):
    def rows(content, **options):
        (tmp_path / "dt.cc").write_bytes(content.encode() if isinstance(content, str) else content)
        table = read_times(tmp_path / "dt.cc", **options)
        return [(*row[:4], round(row[4], 5), round(row[5], 5)) for row in table.itertuples(index=False)]

    return rows


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        TEXT.rstrip(),
        TEXT.replace("# ", "#"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("\n", "  \n\n  "),
        TEXT.replace(" ", "\t"),
        TEXT.replace(" ", ","),
        TEXT.replace(" ", ", "),
        TEXT.replace(".", ","),
        TEXT.replace(".", ",").replace(" ", ";"),
        TEXT.replace("0.15", "1.5D-01").replace(" P", " Pg").replace(" S", " s"),
        "* a note\n# a longer note on the file\n" + TEXT + "# 1 2 0.0\n",
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        gzip.compress(TEXT.encode(), mtime=0),
    ],
    ids=lambda content: "",
)
def test_spellings_agree_and_the_correction_is_subtracted(read, content, caplog):
    assert read(content) == ROWS
    assert not caplog.records


def test_only_events_with_times_are_named(tmp_path):
    (tmp_path / "dt.cc").write_text(TEXT + "# 1 2 0.0\n")
    assert set(read_times(tmp_path / "dt.cc")["event_1"].cat.categories) == {"7", "12", "30"}


def test_the_other_sign(read):
    assert [row[4] for row in read(TEXT, sign="2-1")] == [-0.1, 0.3, -0.5]


def test_catalog_times_are_differenced(read):
    assert read("#  1  2\nAAA 2.79 2.75 1.0 P\n") == [("1", "2", "AAA", "P", 0.04, 1.0)]


def test_catalog_times_are_told_from_correlations_and_keep_their_sign(tmp_path):
    (tmp_path / "both").write_text(TEXT + "#  1  2\nAAA 2.79 2.75 1.0 P\n")
    times = read_times(tmp_path / "both", "2-1")
    assert times["picked"].tolist() == [False, False, False, True]
    assert times["dt_s"].tolist() == pytest.approx([-0.1, 0.3, -0.5, 0.04], abs=1e-5)


def test_pairs_without_a_correction_are_counted(read, caplog):
    assert read(TEXT.replace("0.05", "-999")) == ROWS[2:]
    assert "2 times are skipped" in caplog.text
    with pytest.raises(InputError, match="-999"):
        read("# 1 2 -999.0\nAAA 0.1 0.9 P\n")


@pytest.mark.parametrize("bad", ["***** 0.9 P", "nan 0.9 P", "0.15 0.9 X", "0.15 P", "0.15 0.9 0.3 P"])
def test_a_bad_line_is_named_and_the_rest_are_read(read, bad, caplog):
    assert read(TEXT.replace("0.15 0.9 P", bad)) == ROWS[1:]
    assert "line 2" in caplog.text


@pytest.mark.parametrize("header", ["12 30 0.0", "# 12", "# 12 30 x"])
def test_times_under_a_damaged_header_go_to_no_other_pair(read, header, caplog):
    assert read(TEXT.replace("# 12 30 0.0", header)) == ROWS[:2]
    assert "skipped" in caplog.text


@pytest.mark.parametrize(
    "content",
    ["time,latitude\n1,2\n", gzip.compress(TEXT.encode(), mtime=0)[:-12], bytes(range(256)), ""],
    ids=["table", "cut", "binary", "empty"],
)
def test_other_files_are_refused(read, content):
    with pytest.raises(InputError, match=r"dt\.cc"):
        read(content)


def test_what_is_written_is_read_back_across_blocks(swarm, tmp_path, monkeypatch, caplog):
    times = swarm(6).times().assign(picked=False)
    write_times(tmp_path / "dt.cc", times)
    with (tmp_path / "dt.cc").open("a") as file:
        file.write("oops\n")
    monkeypatch.setattr(differential, "_BLOCK", 700)
    back = read_times(tmp_path / "dt.cc").astype(times.dtypes.to_dict())
    pd.testing.assert_frame_equal(back, times, atol=1e-4)
    assert f"line {15 * 15 + 1}," in caplog.text


def test_damage_ends_in_rows_or_an_input_error_and_both_parsers_agree(read, monkeypatch, damaged):
    def outcome(content):
        try:
            return read(content)
        except InputError:
            return None

    @given(damaged(TEXT))
    def check(content):
        fast = outcome(content)
        with monkeypatch.context() as patch:
            patch.setattr(differential, "_regular", lambda *_: None)
            assert outcome(content) == fast

    check()
