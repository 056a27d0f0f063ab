import errno
import fcntl
import subprocess
import sys

import pytest

from mtzrf.errors import InputError
from mtzrf.storage.lock import exclusive

HOLD = """
import sys
from mtzrf.storage.lock import exclusive
with exclusive(sys.argv[1]):
    print("held", flush=True)
    input()
"""


def test_a_folder_is_held_until_its_run_is_killed(tmp_path):
    command = [sys.executable, "-c", HOLD, tmp_path / "out"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        assert other.stdout.readline() == b"held\n"
        with pytest.raises(InputError, match="another run"), exclusive(tmp_path / "out"):
            pass
        other.kill()
    for _ in range(2):
        with exclusive(tmp_path / "out"):
            pass


def test_a_file_system_without_locks_is_no_obstacle(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    with exclusive(tmp_path / "out"):
        assert (tmp_path / "out").is_dir()


def test_a_file_in_place_of_the_folder_is_explained(tmp_path):
    (tmp_path / "out").touch()
    with pytest.raises(InputError, match="choose another folder"), exclusive(tmp_path / "out"):
        pass
