"""What a second command on one folder keeps, makes again and removes."""

import shutil

import numpy as np
import pytest
import xarray as xr

from mtzrf.storage import read_dataset, read_tree

STACK, POSTERIOR, INDEX = "arrays/SY/stack.nc", "arrays/SY/posterior.nc", "receiver_functions/index.nc"
ASSEMBLY = {"assembly.nc", "arrays.png"}


def versions(folder):
    paths = [*folder.rglob("*.nc"), *folder.rglob("*.png")]
    return {path.relative_to(folder).as_posix(): path.stat().st_mtime_ns for path in paths}


def kept(folder, before):
    return {name for name, _ in versions(folder).items() & before.items()}


def first_piece(folder):
    return min(folder.glob("receiver_functions/2*.nc"))


def spoil(path, values):
    """Change one stored number, and leave the header and its fingerprint whole."""
    content = bytearray(path.read_bytes())
    content[content.index(values.tobytes()) + values.nbytes // 2] ^= 0xFF
    path.write_bytes(content)


def test_nothing_is_computed_again_when_the_input_and_the_output_have_only_moved(
    command, data, short, out, tmp_path, assert_same
):
    before = versions(out)
    moved = shutil.copytree(data, tmp_path / "moved", copy_function=shutil.copy)
    assert command("run", moved, "-o", out, "--config", short).status == 0
    assert versions(out) == before
    assert_same(out)


@pytest.mark.slow
def test_a_changed_setting_remakes_its_stage_and_those_after_it(command, out, tmp_path):
    config, before = tmp_path / "change.toml", versions(out)
    functions = {name for name in before if name.startswith(("receiver_functions", "quality"))}

    config.write_text("inversion.vp_ratio = 0.5")
    assert command("arrays", out, "--config", config).status == 0
    assert not (out / "summary.csv").exists()
    assert command("invert", out).status == 0
    assert kept(out, before) == {
        *functions,
        STACK,
        "arrays/SY/stack.png",
        "arrays/SY/checks.png",
        "arrays/SY/crust.png",
        "arrays/SY/splitting.png",
        *ASSEMBLY,
    }

    config.write_text("stack.low_hz = 0.05")
    assert command("stack", out, "--config", config).status == 0
    # A crust does not depend on the stack's bands, so its figure is drawn the same.
    assert kept(out, before) == {*functions, *ASSEMBLY, "arrays/SY/crust.png"}
    assert not (out / POSTERIOR).exists()

    config.write_text("receiver.damping = 3")
    stack = versions(out)[STACK]
    assert command("stack", out, "--config", config).status == 0
    assert kept(out, before) == {*ASSEMBLY, "quality/events.png", "quality/records.png"}  # drawn the same
    assert versions(out)[STACK] != stack


def test_changed_records_are_read_again_and_removed_ones_leave_nothing(command, data, study, out, tmp_path):
    changed, before = shutil.copytree(data, tmp_path / "changed"), versions(out)
    first, second, *_ = sorted(changed.glob("waveforms/*"))
    first.unlink()
    study.stream(1)[3:].write(second, format="MSEED")
    assert command("rf", changed, "-o", out, "--force").status == 0
    assert not (out / "summary.csv").exists()
    assert command("stack", out).status == 0
    pieces = sorted(name for name in before if name.startswith("receiver_functions/2"))
    assert kept(out, before) == set(pieces[2:])
    assert not (out / pieces[0]).exists()
    assert read_dataset(out / STACK, "stack").sizes["record"] == 40 - 5 - 1


def test_another_networks_records_of_the_same_events_leave_an_array_as_it_is(
    command, data, study, out, tmp_path
):
    more, before = shutil.copytree(data, tmp_path / "more"), versions(out)
    stream, inventory = study.stream(0)[:3], study.inventory()
    for trace in stream:
        trace.stats.network = inventory[0].code = "ZZ"
    stream.write(more / "other.mseed", format="MSEED")
    inventory.write(more / "other.xml", format="STATIONXML")
    assert command("rf", more, "-o", out).status == 0
    assert command("stack", out).status == 0
    assert "ZZ.S001" in (out / "arrays.csv").read_text()
    assert {STACK, POSTERIOR} <= kept(out, before)


def test_a_mistyped_crust_table_costs_no_result(command, out, tmp_path):
    config, before = tmp_path / "typo.toml", versions(out)
    config.write_text('stack.crust.table = "curst.csv"')
    ended = command("stack", out, "--config", config)
    assert (ended.status, "curst.csv" in ended.err) == (2, True)
    assert {STACK, POSTERIOR} <= kept(out, before)


@pytest.mark.slow
def test_an_edited_q_table_remakes_the_stack_which_then_needs_no_file(command, out, tmp_path):
    config, table = tmp_path / "own.toml", tmp_path / "q.csv"
    config.write_text('stack.q_table = "q.csv"')
    for qs in (300, 450):
        table.write_text(f"depth_km,qs\n0,{qs}\n250,{qs}\n")
        assert command("stack", out, "--config", config).status == 0
        assert qs in read_dataset(out / STACK, "stack")["attenuation_qs"].values
    table.unlink()
    assert command("invert", out).status == 0
    assert 450 in read_dataset(out / STACK, "stack")["attenuation_qs"].values


def test_an_edited_crust_table_is_never_passed_over(command, out, tmp_path):
    config, table, model = (tmp_path / name for name in ("files.toml", "crust.csv", "model.nc"))
    config.write_text(
        '[stack]\ncrust = {table = "crust.csv", estimate = false}\n'
        'tomography = {files = ["model.nc"], relative_to = "ak135"}'
    )
    grid = {"depth": [50.0, 900], "latitude": [-50.0, 0], "longitude": [0.0, 50]}
    xr.Dataset({"dvs": (tuple(grid), np.ones((2, 2, 2)), {"units": "percent"})}, grid).to_netcdf(model)
    table.write_text("thickness_km\n35\n")
    assert command("stack", out, "--config", config).status == 0

    model.unlink()
    ended = command("stack", out)
    assert (ended.status, "earlier file" in ended.err) == (0, True)
    table.write_text("thickness_km\n45\n")
    ended = command("stack", out)
    assert (ended.status, "model.nc" in ended.err) == (2, True)
    shutil.rmtree(out / "receiver_functions")
    ended = command("invert", out)
    assert (ended.status, "has changed" in ended.err) == (2, True)


def test_a_change_in_any_file_of_crust1_is_noticed(command, out, tmp_path):
    def write(part, line):
        (tmp_path / "crust1" / f"crust1.{part}").write_text(f"{line}\n" * 64_800)

    (tmp_path / "crust1").mkdir()
    write("bnds", "0 0 0 0 0 0 -10 -20 -35")
    for part, value in (("vp", 6.3), ("vs", 3.6), ("rho", 2.8)):
        write(part, f"{value} " * 9)
    (tmp_path / "crust1.toml").write_text('stack.crust = {table = "crust1/crust1.bnds", estimate = false}')
    assert command("stack", out, "--config", tmp_path / "crust1.toml").status == 0
    write("vs", "3.5 " * 9)
    assert command("stack", out).status == 0
    assert set(read_dataset(out / STACK, "stack")["crust_vp_vs"].values.round(3)) == {1.8}


def test_damaged_results_are_made_again(command, data, short, out, assert_same):
    spoil(out / POSTERIOR, read_tree(out / POSTERIOR, "posterior")["posterior"]["depth_410_km"].values)
    (out / "arrays/SY/checkpoint.nc").write_bytes(b"cut short")
    assert command("invert", out).status == 0
    assert_same(out)

    piece = first_piece(out)
    spoil(piece, read_dataset(piece, "receiver functions")["radial"].values)
    spoil(out / STACK, read_dataset(out / STACK, "stack")["amplitude"].values)
    ended = command("invert", out)
    [line] = ended.err.splitlines()[-1:]
    assert ended.status == 2
    assert piece.name in line
    assert "mtzrf run" in line

    (out / INDEX).write_bytes(b"")
    assert command("run", data, "-o", out, "--config", short).status == 0
    assert_same(out)


@pytest.mark.parametrize("damage", [b"", b"not netCDF"])
def test_a_damaged_stack_that_cannot_be_made_again_gets_a_remedy(command, stacks_only, damage):
    (stacks_only / STACK).write_bytes(damage)
    ended = command("invert", stacks_only)
    [line] = ended.err.splitlines()
    assert (ended.status, "copy it again" in line) == (2, True)
