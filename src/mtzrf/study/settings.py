"""The study file."""

import json
import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import Field

from mtzrf import __version__
from mtzrf.arrays.settings import ArraySettings
from mtzrf.drawing.settings import MapSettings
from mtzrf.errors import InputError
from mtzrf.inversion import InversionSettings
from mtzrf.migration import StackSettings
from mtzrf.mineral_physics.settings import MineralSettings
from mtzrf.receiver import ReceiverSettings
from mtzrf.records import RecordSettings
from mtzrf.records.download import FetchSettings
from mtzrf.storage import atomic_write
from mtzrf.workflow.settings import Files, Layer, Settings, layered, merge, to_toml

logger = logging.getLogger(__name__)

_THESIS: dict[str, dict[str, Any]] = {
    "receiver": {"method": "multichannel"},
    "stack": {
        "weighting": "equal",
        "mask_phases": False,
        "delay_scatter": False,
        "correction": "mean",
        "crust": {"estimate": False},
        "splitting": {"estimate": False},
    },
    "inversion": {
        "recipe": "thesis",
        "sampler": "metropolis",
        "chains": 10,
        "min_steps": 10_000,
        "max_steps": 10_000,
    },
}


class StudySettings(Settings):
    """Everything that a result depends on."""

    version: str = Field(__version__, description="The version of mtzrf that wrote this file.")
    input: Files = Field((), description="Folders and files of records, relative to this file.")
    seed: int = Field(0, ge=0, lt=2**63, description="The one source of all random numbers.")
    fetch: FetchSettings = Field(FetchSettings(), description="What mtzrf fetch downloads.")
    records: RecordSettings = Field(RecordSettings(), description="Which records are read.")
    receiver: ReceiverSettings = Field(ReceiverSettings(), description="The deconvolution.")
    arrays: ArraySettings = Field(ArraySettings(), description="Which stations form which array.")
    stack: StackSettings = Field(StackSettings(), description="The stack.")
    inversion: InversionSettings = Field(InversionSettings(), description="The inversion.")
    mineral_physics: MineralSettings = Field(MineralSettings(), description="Olivine and temperature.")
    maps: MapSettings = Field(MapSettings(), description="The maps.")


def preset_values(name: str) -> dict[str, dict[str, Any]]:
    """The settings that a preset changes. `default` puts back those that `thesis` changes."""
    if name.lower() == "thesis":
        return _THESIS
    if name.lower() != "default":
        raise InputError(f"There is no preset {name!r}: use default or thesis.")
    return _defaults_of(_THESIS, StudySettings().model_dump())


def inversion_alone(settings: StudySettings) -> str:
    """The end of a refusal, for one who asks for the thesis's recipe where only its inversion can be had."""
    if settings.inversion.recipe != "thesis":
        return ""
    values = ", ".join(f"{name} = {json.dumps(value)}" for name, value in _THESIS["inversion"].items())
    return f". For the thesis's inversion alone, use no preset, and give --config a file with [inversion] {values}"


def _defaults_of(changed: Any, defaults: Any) -> Any:
    return (
        {key: _defaults_of(changed[key], defaults[key]) for key in changed}
        if isinstance(changed, dict)
        else defaults
    )


def _names(values: Mapping[str, Any]) -> Iterator[str]:
    for name, value in values.items():
        yield from _names(value) if isinstance(value, Mapping) else [name]


def load_settings(
    inputs: Sequence[Path] = (),
    *,
    inherited: Path | None = None,
    config: Path | None = None,
    preset: str | None = None,
    flags: Mapping[str, Any] | None = None,
    quiet: bool = False,
) -> StudySettings:
    """Settings from an output folder's own file, a study file among the inputs, a preset, a config file and
    flags. Each wins over those before it."""
    study_files = [path for path in inputs if path.suffix.lower() == ".toml" and not path.is_dir()]
    if len(study_files) > 1:
        raise InputError(
            f"{study_files[1]}: is a second study file; give one, and pass changes with --config"
        )
    layers = [Layer.read(path) for path in [inherited, *study_files] if path]
    if preset:
        layers.append(Layer(f"--preset {preset}", preset_values(preset)))
    if config:
        layers.append(Layer.read(config))
    data = [str(path.resolve()) for path in inputs if path not in study_files]
    layers.append(Layer("the command line", merge({"input": data} if data else {}, flags or {})))
    for layer in () if quiet else layers:
        if (version := merge({"version": __version__}, layer.values)["version"]) != __version__:
            logger.warning(
                "%s was written by mtzrf %s, and this is %s: results may differ.",
                layer.source,
                version,
                __version__,
            )
    return layered(StudySettings, *layers).model_copy(update={"version": __version__})


def write_template(path: Path, preset: str | None) -> None:
    """Write a study file with every setting commented out, under its description."""
    if os.path.lexists(path):
        raise InputError(f"{path}: already exists; name another file, or delete it")
    settings = load_settings(preset=preset).model_copy(update={"input": ("data",)})
    lines = to_toml(settings, commented=True).splitlines()
    active = {"input", *_names(preset_values(preset) if preset else {})}
    lines = [line.removeprefix("# ") if line[2:].partition(" =")[0] in active else line for line in lines]
    heading = ["## A study for mtzrf. To change a setting, remove the # before it.", ""]
    with atomic_write(path) as file:
        file.write_text("\n".join([*heading, *lines, ""]), encoding="utf-8")
