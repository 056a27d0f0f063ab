import pytest
from hypothesis import given
from hypothesis import strategies as st

from mtzrf.formats.columns import LATITUDE, LONGITUDE
from mtzrf.formats.tables import read_table
from mtzrf.workflow.text import decode, encoding_of

UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"]
WESTERN = "Séismes enregistrés à Nîmes", "Köln", "São Paulo", "Tromsø"
RUSSIAN = "Каталог землетрясений Камчатки", "Обнинск", "Южно-Сахалинск", "Иркутск"
JAPANESE = "気象庁の観測点の一覧", "松代", "つくば", "①父島"


def table(title, *names, repeats=1):
    rows = [f"{name},{n}.25,-{n}.5,120\n" for n, name in enumerate(names)]
    return f"{title}\nstation,latitude,longitude,elevation_m\n" + "".join(rows * repeats)


@pytest.mark.parametrize("repeats", [1, 2000])
@pytest.mark.parametrize(("words", "own"), [(WESTERN, "cp1252"), (RUSSIAN, "cp1251"), (JAPANESE, "cp932")])
def test_a_table_is_the_same_in_each_encoding_of_its_language(words, own, repeats):
    text = table(*words, repeats=repeats)
    for encoding in (own, *UNICODE):
        assert decode(text.replace("\n", "\r\n").encode(encoding)) == text, encoding


@pytest.mark.parametrize("name", ["Köln", "Nîmes", "Évora", "Bogotá", "L’Aquila", "Ñuble", "Großenhain"])
@pytest.mark.parametrize("encoding", ["cp1252", "utf-8"])
def test_one_accent_in_a_short_file(name, encoding):
    for text in (table("", name), f'input = ["data/{name}"]\n[records]\nmax_distance_deg = 80\n'):
        assert decode(text.encode(encoding)) == text


@pytest.mark.parametrize("encoding", ["cp1252", "cp1251", "cp932", *UNICODE])
@pytest.mark.parametrize(
    "text",
    [
        "lat,lon\n22.5°S,27°E\n",
        "lat (°),lon (°)\n-22.5,27\n",
        "lat °S;lon °E\n22,5;27\n",
        "lat,lon\n°,°\n-22.5,27",
    ],
)
def test_a_degree_sign_in_a_short_table(tmp_path, text, encoding):
    (tmp_path / "a").write_bytes(text.encode(encoding))
    assert read_table(tmp_path / "a", [LATITUDE, LONGITUDE]).to_numpy().tolist() == [[-22.5, 27]]


@pytest.mark.parametrize(("name", "encoding"), [("Łódź", "cp1250"), ("牡丹江", "gbk"), ("서울", "euc-kr")])
def test_another_encoding_keeps_its_numbers(name, encoding):
    assert decode(table("", name, name).encode(encoding)).endswith(",1.25,-1.5,120\n")


@given(
    st.lists(st.lists(st.floats(-1e6, 1e6).map("{:.6g}".format), min_size=1, max_size=6), max_size=6),
    st.sampled_from(",;\t| "),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_plain_numbers_are_never_taken_for_anything_else(rows, separator, line_end):
    text = "\n".join(map(separator.join, rows))
    assert decode(text.replace("\n", line_end).encode()) == text


@given(st.lists(st.text("ΔσµØéüÅð°±²≥×→–✓東京Москва", min_size=1, max_size=6), min_size=1), st.booleans())
def test_utf_8_is_never_taken_for_anything_else(names, has_mark):
    text = "".join(f"{name},12.5,-3\n" for name in names)
    assert decode(text.encode("utf-8-sig" if has_mark else "utf-8")) == text


@pytest.mark.parametrize("encoding", ["utf-8", "cp932", "utf-16"])
def test_the_start_of_a_file_tells_its_encoding_wherever_it_is_cut(encoding):
    raw = table(*JAPANESE, repeats=50).encode(encoding)
    assert {raw.decode(encoding_of(raw[:end])) for end in range(2000, 2060)} == {raw.decode(encoding)}
