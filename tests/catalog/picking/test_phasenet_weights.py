import hashlib
import shutil
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
from hypothesis import strategies as st

from mtzrf.catalog.picking import download
from mtzrf.catalog.picking.weights import (
    INDEX,
    cached_weights,
    find_weights,
    masked_crc,
    read_checkpoint,
    read_weights,
)
from mtzrf.errors import InputError

SHARD = "model_95.ckpt.data-00000-of-00001"


@pytest.fixture
def copy(published, tmp_path):
    folder = tmp_path / "PhaseNet/model/190703-214543"
    folder.mkdir(parents=True)
    for name in (INDEX, SHARD):
        shutil.copyfile(published / "190703-214543" / name, folder / name)
    return folder


def test_the_checksum_is_crc32c():
    crc = 0xE3069283  # the check value of RFC 3720's polynomial
    assert masked_crc(b"123456789") == ((crc >> 15 | crc << 17) + 0xA282EAD8) % 2**32


def test_the_checkpoint_holds_what_tensorflow_read_from_it(published):
    ours, theirs = read_weights(published), read_weights(published / "phasenet_190703-214543.npz")
    assert len(ours) == 93
    assert all(np.array_equal(ours[name], theirs[name]) for name in theirs)


def test_every_way_to_name_a_checkpoint(tmp_path):
    folder = tmp_path / "model/190703-214543"
    folder.mkdir(parents=True)
    names = (INDEX, SHARD, "model_95.ckpt.meta", "checkpoint")
    for name in (*names, "model_50.ckpt.index"):
        (folder / name).touch()
    for path in (tmp_path, folder, folder / "model_95.ckpt", *(folder / name for name in names)):
        assert find_weights(path) == folder / INDEX
    (folder / INDEX).rename(folder / "model_60.ckpt.index")
    with pytest.raises(InputError, match="several sets"):
        find_weights(folder)
    with pytest.raises(InputError, match="index: is missing"):
        find_weights(folder / SHARD)


@pytest.mark.parametrize(
    ("name", "harm", "message"),
    [
        (INDEX, lambda content: content[:5000], "end of its table"),
        (INDEX, lambda content: content[:99] + b"?" + content[100:], "checksum of its table"),
        (INDEX, lambda content: b"\n<!DOCTYPE html>", "web page"),
        (SHARD, lambda content: content[:2_000_000], "ends early"),
        (SHARD, lambda content: b"?" + content[1:], "checksum of DownConv_0"),
    ],
)
def test_a_damaged_file_is_named(copy, name, harm, message):
    (copy / name).write_bytes(harm((copy / name).read_bytes()))
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        read_weights(copy)


def test_a_garbled_index_with_a_right_checksum_never_gives_other_numbers(copy, read_or_refused):
    names = [f"DownConv_0/down_bn1_1/{part}" for part in ("beta", "gamma")]
    true, content = read_checkpoint(copy / INDEX, names), (copy / INDEX).read_bytes()
    end = 7138  # of its one block of entries
    assert masked_crc(content[:end]).to_bytes(4, "little") == content[end : end + 4]

    def garble(at, byte):
        garbled = bytearray(content)
        garbled[at] = byte
        garbled[end : end + 4] = masked_crc(bytes(garbled[:end])).to_bytes(4, "little")
        return bytes(garbled)

    def check(path):
        assert all(
            np.array_equal(tensor, true[name]) for name, tensor in read_checkpoint(path, names).items()
        )

    indexes = st.builds(
        garble, st.integers(0, 149) | st.integers(end - 9, len(content) - 1), st.integers(0, 255)
    )
    assert read_or_refused(check, indexes, 150, copy / INDEX) == {True, False}


def test_an_archive_of_something_else_is_refused(random_tensors, tmp_path):
    path, name = tmp_path / "weights.npz", "Input/input_conv/bias"
    for value, message in (
        (np.zeros(9), "another network"),
        (np.full(8, np.nan), "impossible"),
        ("a", "lacks"),
    ):
        np.savez(path, **random_tensors | {name: value})
        with pytest.raises(InputError, match=message):
            read_weights(path)
    path.write_bytes(path.read_bytes()[:50_000])
    with pytest.raises(InputError, match="damaged archive"):
        read_weights(path)


def test_the_pinned_sums_are_those_of_the_published_files(published):
    for name, facts in download.FILES.items():
        content = (published / name.removeprefix("model/").replace("LICENSE", "LICENSE.txt")).read_bytes()
        assert (len(content), hashlib.sha256(content).hexdigest()) == facts


@pytest.fixture
def server(monkeypatch):
    """Serves each file's name as its content, after the faults that are listed for it."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            name = self.path.removeprefix("/root/")
            served.asked.append(name)
            fault = served.faults[name].pop(0) if served.faults.get(name) else 200
            self.send_response(fault if isinstance(fault, int) else 200)
            self.send_header("Content-Length", str(len(name)))
            self.end_headers()
            self.wfile.write({"short": name[:3], "wrong": name[::-1]}.get(fault, name).encode())

        def log_message(self, *_):
            pass

    files = {name: (len(name), hashlib.sha256(name.encode()).hexdigest()) for name in download.FILES}
    monkeypatch.setattr(download, "FILES", files)
    monkeypatch.setattr(download, "WAITS_S", (0, 0, 0))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as served:
        served.asked, served.faults, served.url = [], {}, f"http://127.0.0.1:{served.server_port}/root/"
        threading.Thread(target=served.serve_forever, args=(0.01,), daemon=True).start()
        yield served
        served.shutdown()


def test_the_download_outlasts_faults_and_fetches_only_what_is_not_right(server):
    server.faults["LICENSE"] = [503, "short", "wrong"]
    folder, fetched = download.download_weights(server.url)
    assert (fetched, len(server.asked), cached_weights()) == (3, 6, folder / INDEX)
    (folder / "LICENSE").write_text("DAMAGED")
    assert [download.download_weights(server.url)[1] for _ in range(2)] == [1, 0]
    assert (folder / "LICENSE").read_text() == "LICENSE"


@pytest.mark.parametrize(("fault", "tries", "message"), [("wrong", 4, "SHA-256"), (404, 1, "answered 404")])
def test_a_download_that_fails_leaves_no_weights(server, cache, fault, tries, message):
    server.faults[f"model/190703-214543/{SHARD}"] = [fault] * 9
    with pytest.raises(InputError, match=message):
        download.download_weights(server.url)
    assert (len(server.asked), cached_weights(), list(cache.rglob("*model_95*"))) == (1 + tries, None, [])
