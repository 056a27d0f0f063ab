import os
import re
import subprocess
import sys

import pytest

from mtzrf.workflow.kernels import kernel

CALLEE = """
from mtzrf.workflow.kernels import kernel

@kernel()
def scale(x):
    return {factor} * x
"""
CALLER = """
{imports}
from constants import OFFSET
from mtzrf.workflow.kernels import kernel

@kernel()
def shifted(x):
    return {call}(x) + OFFSET
"""


@pytest.fixture
def project(tmp_path):
    folder = tmp_path / "project"
    folder.mkdir()
    (folder / "constants.py").write_text("OFFSET = 1")
    (folder / "callee.py").write_text(CALLEE.format(factor=2))
    (folder / "caller.py").write_text(CALLER.format(imports="from callee import scale", call="scale"))
    return folder


def start(project, argument=10, before="", **environment):
    code = f"{before}\nfrom caller import shifted as f; print(f({argument}), len(f.stats.cache_hits))"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(project.parent / "cache")} | environment
    command = [sys.executable, "-B", "-c", code]
    return subprocess.Popen(command, cwd=project, env=environment, stdout=subprocess.PIPE, text=True)


def value_and_hits(process):
    return process.communicate(timeout=120)[0].strip()


def test_a_kernel_is_cached_until_a_callee_or_constant_in_another_file_changes(project):
    assert value_and_hits(start(project)) == "21 0"
    assert value_and_hits(start(project)) == "21 1"
    (project / "callee.py").write_text(CALLEE.format(factor=3))
    assert value_and_hits(start(project)) == "31 0"
    (project / "constants.py").write_text("OFFSET = 2")
    assert value_and_hits(start(project)) == "32 0"


def test_a_callee_reached_through_its_module_is_noticed_too(project):
    (project / "caller.py").write_text(CALLER.format(imports="import callee", call="callee.scale"))
    assert value_and_hits(start(project)) == "21 0"
    (project / "callee.py").write_text(CALLEE.format(factor=3))
    assert value_and_hits(start(project)) == "31 0"


def test_a_read_only_package_and_an_unwritable_home_work(project, tmp_path):
    # Files in the way stop even the superuser, whom permissions do not.
    (project / "__pycache__").touch()
    home = tmp_path / "home"
    home.touch()
    before = sorted(tmp_path.rglob("*"))
    process = start(project, NUMBA_CACHE_DIR="", XDG_CACHE_HOME="", HOME=str(home))
    assert value_and_hits(process) == "21 0"
    assert sorted(tmp_path.rglob("*")) == before


def test_a_full_cache_disk_only_costs_time(project):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert value_and_hits(start(project, before=full)) == "21 0"


def test_processes_that_compile_at_once_never_get_each_others_code(project, tmp_path):
    processes = [start(project, argument) for argument in (10, 0.25, 10)]
    assert [value_and_hits(process).split()[0] for process in processes] == ["21", "1.5", "21"]
    # The worst that a race can leave: each key leads to the code of the other.
    assert value_and_hits(start(project, "10) + f(0.25")).startswith("22.5")
    first, second = tmp_path.rglob("caller.*.nbc")
    codes = first.read_bytes(), second.read_bytes()
    first.write_bytes(codes[1])
    second.write_bytes(codes[0])
    assert value_and_hits(start(project, 0.25)) == "1.5 0"


def test_a_caller_holds_its_own_copy_of_a_callee_too_long_for_the_compiler_to_inline(project):
    long = " + ".join(f"(x + {n}) ** 0.{n}" for n in range(1, 40))
    (project / "callee.py").write_text(CALLEE.format(factor=long))
    calls = "import caller; caller.shifted(1.0); print(*caller.shifted.inspect_llvm().values())"
    code = value_and_hits(start(project, 1.0, before=calls))
    assert re.search(r"define .*@_ZN6caller7shifted", code)
    assert not re.search(r"call .*@_ZN6callee5scale", code)


def test_a_kernel_notices_nan_though_a_careless_one_called_it_first(project):
    (project / "callee.py").write_text(CALLEE.format(factor="x != 1"))  # whether x != x
    caller = project / "caller.py"
    caller.write_text(caller.read_text().replace("kernel()", "kernel(fastmath=True)"))
    first = "import caller; caller.shifted(1.0); print(caller.scale(float('nan')))"
    assert value_and_hits(start(project, 1.0, before=first)).split()[0] == "True"


def test_division_by_zero_follows_numpy_unless_asked_otherwise():
    def reciprocal(x):
        return 1.0 / x

    namespace = {"__name__": "sys"}  # a module with no source file, like a notebook's
    reciprocal = type(reciprocal)(reciprocal.__code__, namespace)
    assert kernel()(reciprocal)(0.0) == float("inf")
    with pytest.raises(ZeroDivisionError):
        kernel(error_model="python")(reciprocal)(0.0)
