"""Random commands in one folder, among a user's files, edits, copies and links."""

import itertools
import os
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

import pandas as pd
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

NAMES = st.sampled_from(
    [
        *(
            "events.csv",
            "picks.csv",
            "model.csv",
            "events.xml",
            "event.dat",
            "phase.dat",
            "faults.csv",
            "faults.png",
        ),
        *("settings.toml", "failures.txt", "events.kept-1.csv", "outdated/faults.png", "earlier/events.csv"),
        *("checkpoints", "checkpoints/associating/mine.nc", "outdated", "notes.txt"),
    ]
)
CATALOGS = st.sampled_from(["in/a.csv", "in/b.csv", "out/events.csv", "in/broken.csv"])
CONFIGS = st.sampled_from([(), ("--config", "in/upside_down.toml"), ("--config", "out/settings.toml")])


def files_in(folder):
    """What each file holds, and where each link points. No link is followed."""
    paths = (Path(parent, name) for parent, folders, names in os.walk(folder) for name in folders + names)
    return {
        path: os.readlink(path) if path.is_symlink() else path.read_bytes()  # noqa: PTH115
        for path in paths
        if path.is_symlink() or path.is_file()
    }


def test_no_sequence_of_commands_loses_a_users_file_or_touches_one_outside(
    catalog_command, small_swarm, tmp_path
):
    class Session(RuleBasedStateMachine):
        def __init__(self):
            super().__init__()
            os.chdir(tempfile.mkdtemp(dir=tmp_path))
            self.mine, self.made, self.numbers = [], {}, itertools.count()
            for name in ("in", "out", "elsewhere/associating"):
                Path(name).mkdir(parents=True)
            small_swarm.events[:4].to_csv("in/a.csv", index=False)
            small_swarm.events[2:9].to_csv("in/b.csv", index=False)
            small_swarm.arrivals[:36].to_csv("in/picks.csv", index=False)
            small_swarm.stations.to_csv("in/stations.csv", index=False)
            small_swarm.model.to_csv("in/model.csv", index=False)
            Path("in/broken.csv").write_text("time\nyesterday\n")
            Path("in/upside_down.toml").write_text("read.depth_positive = 'up'\nassociate.min_picks = 6")
            Path("elsewhere/events.csv").write_text("another study's")
            self.outside = files_in("in") | files_in("elsewhere")

        def carry_out(self, *words, config):
            subject = tuple(str(Path(word).resolve()) if "/" in word else word for word in words)
            before = files_in("out")
            given = {
                Path(word).read_bytes() for word in (*words, *config) if "/" in word and Path(word).is_file()
            }
            status = catalog_command(*words, *config, "-o", "out", status=None).status
            after = files_in("out")
            assert status in (0, 2)
            assert status == 0 or after == before
            assert given <= {*after.values(), *self.outside.values()}
            # A result goes only when the same command, on the same paths, has made it again.
            for path, content in before.items():
                if content not in after.values() and path.name[0] != "." and path.name != "settings.toml":
                    assert subject in self.made[content], path
            for path, content in after.items():
                if status == 0 and (content not in before.values() or ".kept-" not in path.name):
                    self.made.setdefault(content, set()).add(subject)

        @rule(
            file=CATALOGS,
            to=st.sampled_from(["csv", "quakeml", "hypodd"]),
            more=st.booleans(),
            config=CONFIGS,
        )
        def convert(self, file, to, more, config):
            others = ["--picks", "in/picks.csv", "--model", "in/model.csv"] * more
            self.carry_out("convert", file, "--to", to, *others, config=config)

        @rule(file=CATALOGS, config=CONFIGS)
        def faults(self, file, config):
            self.carry_out("faults", file, config=config)

        @rule(file=st.sampled_from(["in/picks.csv", "out/picks.csv"]), config=CONFIGS)
        def associate(self, file, config):
            self.carry_out(
                "associate", file, "--stations", "in/stations.csv", "--model", "in/model.csv", config=config
            )

        def is_free(self, path):
            parents = (parent for parent in path.parents if os.path.lexists(parent))
            return not os.path.lexists(path) and all(p.is_dir() and not p.is_symlink() for p in parents)

        def results(self):
            found = files_in("out").items()
            return sorted(p for p, content in found if p.name[0] != "." and content not in self.mine)

        @rule(name=NAMES)
        def put_a_file(self, name):
            if self.is_free(path := Path("out", name)):
                path.parent.mkdir(parents=True, exist_ok=True)
                self.mine.append(f"mine {next(self.numbers)}".encode())
                path.write_bytes(self.mine[-1])

        @rule(
            name=NAMES, target_name=st.sampled_from(["elsewhere", "elsewhere/events.csv", "elsewhere/absent"])
        )
        def put_a_link(self, name, target_name):
            if self.is_free(path := Path("out", name)):
                path.parent.mkdir(parents=True, exist_ok=True)
                self.mine.append(str(Path(target_name).absolute()))
                path.symlink_to(self.mine[-1])

        @precondition(results)
        @rule(data=st.data())
        def edit_a_result(self, data):
            path = data.draw(st.sampled_from(self.results()))
            self.mine.append(path.read_bytes() + f"\n# checked {next(self.numbers)}\n".encode())
            path.write_bytes(self.mine[-1])

        @precondition(results)
        @rule(data=st.data(), hard=st.booleans())
        def copy_a_result(self, data, hard):
            path = data.draw(st.sampled_from(self.results()))
            copy = path.with_stem(f"{path.stem} copy {next(self.numbers)}")
            if hard and path.suffix == ".nc":
                copy.hardlink_to(path)
            else:
                shutil.copy2(path, copy)
            self.mine.append(copy.read_bytes())

        @invariant()
        def all_is_intact(self):
            left = pd.Series(list(files_in("out").values()), dtype=object).value_counts()
            for content in self.mine:
                assert left.get(content, 0) >= self.mine.count(content)
            assert files_in("in") | files_in("elsewhere") == self.outside

    with chdir(tmp_path):
        run_state_machine_as_test(Session, settings=settings(max_examples=12, stateful_step_count=14))
