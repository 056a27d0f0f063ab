import pickle
import re
import tomllib
from pathlib import Path
from types import MappingProxyType
from typing import Literal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import Field, model_validator

from mtzrf.errors import InputError
from mtzrf.migration import StackSettings
from mtzrf.workflow.settings import (
    MAX_TOML_BYTES,
    File,
    Files,
    Layer,
    Settings,
    layered,
    merge,
    parse_settings,
    read_toml,
    to_toml,
)


class Prior(Settings):
    top_km: float = Field(380.0, description="Shallowest depth.")
    bottom_km: float = Field(440.0, description="Deepest depth.")

    @model_validator(mode="after")
    def _ordered(self):
        if self.top_km >= self.bottom_km:
            raise ValueError("top_km should be above bottom_km")
        return self


class Inversion(Settings):
    prior: Prior = Field(Prior(top_km=390.0), description="Bounds.")
    chains: int = Field(4, ge=2, description="Number of chains. " * 12)
    sampler: Literal["metropolis", "emcee"] = Field("metropolis", description="Sampler.")
    step_km: float | Literal["auto"] = Field("auto", description="Step.")


class Stack(Settings):
    bands_hz: tuple[tuple[float, float], ...] = Field(((0.03, 0.2), (0.03, 0.5)), description="Bands.")
    weights: dict[str, float] = Field({"XA.SA01": 2.0}, description="Weights by station.")
    flatten: bool = Field(True, description="Flatten.")
    table: File = ""


class Study(Settings):
    stack: Stack = Field(Stack(), description="Stacking.")
    inversion: Inversion = Field(default_factory=Inversion, description="Inversion.")
    seed: int = Field(0, description="Seed.")
    title: str = Field("", description="Title.")
    model: Path | None = Field(None, description="Tomography.")
    input: Files = ()


def refusal(call, *args, **kwargs):
    with pytest.raises(InputError) as caught:
        call(*args, **kwargs)
    assert "\n" not in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_every_encoding_reads_the_same(tmp_path, encoding, newline):
    path = tmp_path / "study.toml"
    path.write_bytes(f'title = "Réunion – 21°S"{newline}[stack]{newline}x = 1{newline}'.encode(encoding))
    assert read_toml(path) == {"title": "Réunion – 21°S", "stack": {"x": 1}}


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("step_km = 1,5", "decimal point"),
        (r'model = "C:\Users\me\model.nc"', "forward slashes"),
        (r'model = "D:\new\tomography.nc"', "forward slashes"),  # valid TOML, with a newline and a tab
        (r'model = "D:\events"', "forward slashes"),  # valid from TOML 1.1
        ("flatten = True", "lower case"),
        ("sampler = emcee", '"quotes"'),
        ("seed = 2", "once"),
        ("bands_hz = [1, 2", "name = value"),
    ],
)
def test_bad_toml_gets_its_line_and_a_remedy(tmp_path, line, remedy):
    path = tmp_path / "study.toml"
    path.write_text(f"seed = 1\n\n{line}\n")
    message = refusal(read_toml, path)
    assert message.startswith(f"{path}: line 3 ")
    assert remedy in message


def test_well_written_backslashes_are_kept(tmp_path):
    path = tmp_path / "study.toml"
    path.write_text("\n".join([r'a = "D:\\new"', r"b = 'D:\new'", r'# c = "D:\new"']))
    assert read_toml(path) == {"a": r"D:\new", "b": r"D:\new"}


def test_files_that_are_not_settings_are_refused(tmp_path):
    path = tmp_path / "study.toml"
    assert "cannot be read" in refusal(read_toml, path)
    assert "cannot be read" in refusal(read_toml, tmp_path)
    for content in (np.random.default_rng(0).bytes(5000), b"x = " + b"[" * 5000, b"#" * (MAX_TOML_BYTES + 1)):
        path.write_bytes(content)
        assert len(refusal(read_toml, path)) < len(str(path)) + 300


def test_names_take_any_case_but_data_keys_keep_theirs():
    study = parse_settings(Study, {"SEED": 3, "Stack": {"Weights": {"Ta": 1}}}, "s")
    assert study == Study(seed=3, stack=Stack(weights={"Ta": 1.0}))


def test_setting_one_name_keeps_the_sections_other_defaults():
    study = parse_settings(Study, {"inversion": {"prior": {"bottom_km": 450}}}, "s")
    assert study.inversion.prior == Prior(top_km=390, bottom_km=450)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({"inversion": {"chians": 3}}, "'inversion.chians'; did you mean 'chains'?"),
        ({"invresion": {}}, "did you mean 'inversion'?"),
        ({"stack": {"chains": 3}}, "did you mean 'chains' under [inversion]?"),
        ({"top_km": 3}, "did you mean 'top_km' under [inversion.prior]?"),
        ({"stack": {"seed": 3}}, "did you mean 'seed' at the top"),
        ({"inversion": {"prior": {"top": 3}}}, "did you mean 'top_km'?"),
        ({"stack": {"z\nz": 3}}, "choose from: bands_hz, weights, flatten"),
        ({"seed": 1, "Seed": 2}, "seed is given twice"),
        ({"inversion": {"chains": 1}}, "inversion.chains = 1: should be greater than or equal to 2"),
        ({"inversion": {"sampler": "nuts"}}, "inversion.sampler = 'nuts': should be 'metropolis' or 'emcee'"),
        ({"inversion": {"step_km": "big"}}, "or should be 'auto'"),
        ({"inversion": {"prior": {"top_km": float("nan")}}}, "prior.top_km = nan: should be a finite number"),
        ({"inversion": {"prior": {"top_km": 500}}}, "top_km should be above bottom_km"),
        ({"stack": {"bands_hz": 0.5}}, "stack.bands_hz = 0.5: should be a list"),
        ({"stack": {"bands_hz": [[0.03, "x"]]}}, "stack.bands_hz[0][1] = 'x': should be a valid number"),
        ({"stack": {"bands_hz": [[0.03]]}}, "too few values"),
        ({"stack": 3}, "stack = 3: should be a [section]"),
        ({"seed": True}, "seed = True: should be a number"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(values, expected):
    message = refusal(parse_settings, Study, values, "study.toml")
    assert message.startswith("study.toml: ")
    assert expected in message


def test_python_callers_get_the_same_errors():
    assert refusal(Inversion, chians=3) == "unknown setting 'chians'; did you mean 'chains'?"
    assert refusal(Study, inversion={"chains": 1}).startswith("inversion: chains = 1: should be")
    assert refusal(Prior, top_km=500) == "top_km should be above bottom_km"


def test_merge_is_deep_blind_to_case_and_leaves_its_arguments_alone():
    first, second = {"A": {"x": 1, "y": 2}, "b": 1}, {"a": {"Y": 3}, "B": {"z": 4}}
    assert merge(first, second) == {"A": {"x": 1, "y": 3}, "b": {"z": 4}}
    assert first == {"A": {"x": 1, "y": 2}, "b": 1}
    assert "twice" in refusal(parse_settings, Study, merge({"seed": 0}, {"seed": 1, "SEED": 2}), "s")


def test_later_layers_win_and_each_names_files_from_its_own_folder(tmp_path):
    file = Layer("a.toml", {"SEED": 1, "Stack": {"table": "crust.csv"}, "input": ["data"]}, tmp_path / "a")
    study = layered(Study, file, Layer("flags", {"seed": 2, "input": [Path("more")]}, tmp_path))
    assert study.seed == 2
    assert study.named_files() == [tmp_path / "a/crust.csv", tmp_path / "more"]


@pytest.mark.parametrize(
    ("file", "flags", "blamed"),
    [
        ({"inversion": {"Chains": 1}}, {"inversion": {"sampler": "emcee"}}, "file"),
        ({"inversion": {"chains": 1}}, {"inversion": {"chains": 1}}, "flags"),
        ({"inversion": {"chians": 3}}, {"inversion": {"chains": 3}}, "file"),
        ({"stack": {"table": 3}}, {"seed": 1}, "file"),
        ({"inversion": {"prior": {"top_km": 500}}}, {"inversion": {"prior": {}}}, "file"),
        (
            {"inversion": {"prior": {"top_km": 430}}},
            {"inversion": {"prior": {"bottom_km": 9}}},
            "file and flags",
        ),
    ],
)
def test_a_mistake_is_put_down_to_its_source(file, flags, blamed):
    assert refusal(layered, Study, Layer("file", file), Layer("flags", flags)).startswith(f"{blamed}: ")


def test_a_file_may_need_a_flag_to_be_right():
    file, flags = ({"inversion": {"prior": value}} for value in ({"top_km": 500}, {"bottom_km": 600}))
    study = layered(Study, Layer("file", file), Layer("flags", flags))
    assert study.inversion.prior == Prior(top_km=500, bottom_km=600)


NUMBERS = st.floats(allow_nan=False, allow_infinity=False)


@given(
    title=st.text("a\"'\\\n\t #=é😀n"),
    model=st.sampled_from([None, Path("a b/c.nc")]),
    bands_hz=st.lists(st.tuples(NUMBERS, NUMBERS), max_size=3),
    top_km=st.floats(0, 400),
)
def test_settings_survive_toml_the_template_and_pickle(tmp_path_factory, title, model, bands_hz, top_km):
    inversion = Inversion(prior=Prior(top_km=top_km))
    study = Study(title=title, model=model, stack=Stack(bands_hz=bands_hz), inversion=inversion)
    template = to_toml(study, commented=True)
    path = tmp_path_factory.getbasetemp() / "round_trip.toml"
    for text in (to_toml(study), re.sub(r"(?m)^# ", "", template)):
        path.write_text(text, encoding="utf-8")
        assert parse_settings(Study, read_toml(path), "s") == study
    assert parse_settings(Study, tomllib.loads(template), "s") == Study()
    assert '## Sampler.\n# sampler = "metropolis"' in template
    assert pickle.loads(pickle.dumps(study)) == study


def test_text_pasted_from_a_page_is_read(tmp_path):
    path = tmp_path / "a.toml"
    path.write_text('```toml\ntitle\xa0=\xa0"a\xa0b"\n[inversion]\nsampler = "Emcee"\n```\n', "utf-8")
    study = parse_settings(Study, read_toml(path), "a")
    assert (study.title, study.inversion.sampler) == ("a\xa0b", "emcee")
    path.write_text("title = “a”", "utf-8")
    assert "straight" in refusal(read_toml, path)


def test_repeated_sections_are_checked_placed_and_written_back(tmp_path):
    path = tmp_path / "stack.toml"
    text = '[tomography]\nfiles = ["a.nc"]\n[[other_tomographies]]\nfiles = ["b.nc"]\nRelative-To = "PREM"\n'
    path.write_text(text)
    settings = layered(StackSettings, Layer.read(path))
    assert settings.named_files() == [tmp_path / "a.nc", tmp_path / "b.nc"]
    assert settings.other_tomographies[0].relative_to == "prem"
    path.write_text(to_toml(settings))
    assert layered(StackSettings, Layer.read(path)) == settings
    for wrong, said in (
        (text.replace("Relative-To", "relative"), "did you mean 'relative_to'"),
        ('other_tomographies = ["b.nc"]', r"each headed \[\[other_tomographies\]\]"),
        (text.replace('["a.nc"]', "[]"), "give files for it"),
    ):
        path.write_text(wrong)
        with pytest.raises(InputError, match=said):
            layered(StackSettings, Layer.read(path))


def test_a_retired_setting_still_loads_and_is_told_of(caplog):
    class Later(Settings):
        RETIRED = MappingProxyType({"mend": "positions are always mended"})
        top_km: float = 380.0

    assert parse_settings(Later, {"Mend": False, "top_km": 390}, "old.toml") == Later(top_km=390)
    assert "mend is no longer a setting: positions are always mended" in caplog.text
