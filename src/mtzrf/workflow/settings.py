"""The base of every stage's settings, their TOML form, and the loader that layers files and flags."""

import difflib
import logging
import os
import re
import textwrap
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self, TypeVar, get_args, get_origin

import tomli
import tomli_w
from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError

from mtzrf.errors import InputError
from mtzrf.workflow.text import read_text

logger = logging.getLogger(__name__)

MAX_TOML_BYTES = 10_000_000

_PATH_REMEDY = "write a path with forward slashes, or in 'single quotes'"
_RULES = {
    "value_error": "{error}",
    "too_long": "should have at most {max_length} items, not {actual_length}",
    "too_short": "should have at least {min_length} items, not {actual_length}",
    **dict.fromkeys(("tuple_type", "list_type"), "should be a list in [brackets]"),
    **dict.fromkeys(("model_type", "dict_type"), "should be a [section] of settings"),
}

_NAMES_FILES = object()
OPTIONAL_IN_FINGERPRINTS = object()
"""Marks a setting that counts only if it is changed, so that results stored before it existed stay valid."""

File = Annotated[str, _NAMES_FILES]
"""The path of a file, or "". In a study file it is relative to that file."""
Files = Annotated[tuple[str, ...], _NAMES_FILES]


def _rising(band_hz: tuple[float, float]) -> tuple[float, float]:
    if not 0 < band_hz[0] < band_hz[1]:
        raise ValueError("should be a low corner above 0 and then a higher one, such as [2, 16]")
    return band_hz


Corners = Annotated[tuple[float, float], AfterValidator(_rising)]
"""Of a band-pass filter, in Hz."""


class SettingError(InputError):
    """A mistake in the setting ``name``; or, with none, in how the settings of a section go together."""

    def __init__(self, problem: str, name: str = "", section: tuple[str, ...] = ()) -> None:
        super().__init__(problem, name, section)
        self.problem, self.name, self.section = problem, name, section

    def __str__(self) -> str:
        if self.name or not self.section:
            return ".".join([*self.section, self.name]) + self.problem
        return f"[{'.'.join(self.section)}] {self.problem}"


class _Unknown(SettingError):
    def __str__(self) -> str:
        return f"unknown setting {_shorten('.'.join([*self.section, self.name]))}; {self.problem}"


class Settings(BaseModel):
    """Immutable, checked settings that refuse unknown names. A field of this type is a section."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, protected_namespaces=())

    RETIRED: ClassVar[Mapping[str, str]] = {}
    """Settings that a release wrote into its files and that no longer act, each with what happens instead."""

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**{name: _without_paths(value) for name, value in values.items()})
        except ValidationError as error:
            raise _explain(type(self), error) from None
        for name, value in values.items():
            # Pydantic would quietly take true for 1.
            if isinstance(value, bool) and not isinstance(getattr(self, name), bool):
                raise SettingError(f" = {value!r}: should be a number", name)

    def for_fingerprint(self) -> dict[str, Any]:
        unused = {
            name
            for name, field in type(self).model_fields.items()
            if OPTIONAL_IN_FINGERPRINTS in field.metadata and getattr(self, name) == field.default
        }
        return self.model_dump(mode="json", exclude=unused)

    def named_files(self) -> list[Path]:
        """Every file that these settings name, in any section."""
        found: list[Path] = []
        self.with_files(found.append)
        return found

    def with_files(self, rename: Callable[[Path], object]) -> Self:
        """The same settings, with another path for each of those."""
        changes: dict[str, Any] = {}
        for name, value in self:
            if isinstance(value, Settings):
                changes[name] = value.with_files(rename)
            elif _repeated_section(type(self), name):
                changes[name] = tuple(one.with_files(rename) for one in value)
            elif value and _NAMES_FILES in type(self).model_fields[name].metadata:
                one = isinstance(value, str)
                paths = tuple(str(rename(Path(path))) for path in ([value] if one else value))
                changes[name] = paths[0] if one else paths
        return self.model_copy(update=changes)


def _without_paths(value: Any) -> Any:
    """Settings hold paths as text, and a caller in Python may pass objects."""
    if isinstance(value, list | tuple):
        return [_without_paths(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


AnySettings = TypeVar("AnySettings", bound=Settings)


class Layer(NamedTuple):
    """Settings from one source, which messages name. Files that they name are relative to ``folder``."""

    source: str
    values: Mapping[str, Any]
    folder: Path = Path()

    @classmethod
    def read(cls, path: Path) -> "Layer":
        return cls(str(path), read_toml(path), path.parent)

    def gives(self, *names: str) -> bool:
        """Whether it has a value for the setting or section with this chain of names."""
        values: Any = self.values
        for name in names:
            values = (
                {plain(key): value for key, value in values.items()} if isinstance(values, Mapping) else {}
            )
            values = values.get(plain(name), {})
        return not isinstance(values, Mapping) or bool(values)


def plain(name: str) -> str:
    """A name may be typed in any letter case, and with hyphens."""
    return name.lower().replace("-", "_")


def read_toml(path: str | Path) -> dict[str, Any]:
    """Read a TOML file of up to 10 MB, in any encoding that tables may have."""
    text = read_text(path, MAX_TOML_BYTES, "give a TOML settings file")
    # Text pasted from a web page brings its code fence, and no-break spaces before its values.
    text = re.sub(r"(?m)^```\w*$", "", text)
    text = re.sub(r"(?m)^[^\"'\n]+", lambda unquoted: unquoted[0].replace("\xa0", " "), text)
    # TOML would quietly turn the \n and \t of "D:\new\tomography.nc" into a newline and a tab.
    if found := re.search(r'(?m)^[^#\n]*[=\[, ]"([A-Za-z]:|\.\.?)\\[befnrtx]', text):
        number = text.count("\n", 0, found.end()) + 1
        raise InputError(f"{path}: line {number} has backslashes in double quotes; {_PATH_REMEDY}")
    try:
        return tomli.loads(text)
    except tomli.TOMLDecodeError as error:
        raise InputError(f"{path}: {_explain_toml(text, error)}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: a value is too long or too deeply nested; give a settings file") from None


def located(folder: Path, path: Path) -> Path:
    """A path that a settings file in this folder names."""
    return (folder / path.expanduser()).resolve()


def merge(*mappings: Mapping[str, Any]) -> dict[str, Any]:
    """Merge nested mappings: later values win, and names match in any letter case."""
    merged: dict[str, Any] = {}
    for mapping in mappings:
        # Two spellings within one mapping both survive, so that parse_settings can refuse them.
        earlier = {plain(name): name for name in merged}
        for spelling, value in mapping.items():
            name = earlier.pop(plain(spelling), spelling)
            if isinstance(value, Mapping):
                below = merged.get(name)
                value = merge(below if isinstance(below, Mapping) else {}, value)
            merged[name] = value
    return merged


def layered(cls: type[AnySettings], *layers: Layer) -> AnySettings:
    """Settings from several sources, of which the later win.

    They are checked together, since a file may need a flag to be right. A mistake is put down to the last source
    that gives the setting, or to all that give any of a section whose settings do not go together.
    """
    try:
        return _parse(cls, merge(*(_with_places(cls, layer.values, layer.folder) for layer in layers)), cls)
    except SettingError as error:
        names = *error.section, *filter(None, [error.name])
        sources = [layer.source for layer in layers if layer.gives(*names)] or [layers[-1].source]
        raise InputError(f"{sources[-1] if error.name else ' and '.join(sources)}: {error}") from None


def parse_settings(cls: type[AnySettings], values: Mapping[str, Any], source: str) -> AnySettings:
    """Check nested values; names and choices may be in any letter case. An error's message starts with ``source``."""
    try:
        return _parse(cls, values, cls)
    except SettingError as error:
        raise InputError(f"{source}: {error}") from None


def to_toml(settings: Settings, *, commented: bool = False) -> str:
    """The settings as TOML, without those that are None.

    With ``commented``, a template: each setting is commented out, under its description.
    """
    if not commented:
        return tomli_w.dumps(settings.model_dump(mode="json", exclude_none=True))
    return "\n\n".join(_template(settings, prefix="")) + "\n"


def _explain_toml(text: str, error: tomli.TOMLDecodeError) -> str:
    lines = text.rstrip("\n").split("\n")
    number = min(error.lineno, len(lines))
    line = lines[number - 1].strip()
    if re.search(r'"[^"]*\\', line):
        remedy = _PATH_REMEDY
    elif re.search("[“”„‘’]", line):
        remedy = 'use straight "quotes", not curly ones'
    elif re.search(r"=\s*[-+]?\d+,\d", line):
        remedy = "write a decimal point, not a comma, and put a list in [brackets]"
    else:
        remedy = 'give each setting and section once, as name = value, with text in "quotes" and true in lower case'
    return f"line {number} is not valid TOML ({error.msg}): {_shorten(line)}; {remedy}"


def _with_places(cls: type[Settings], values: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """With the full path of each file that they name. What is no path is left for `_parse` to refuse."""

    def placed(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(placed, value))
        return located(folder, Path(value)) if value and isinstance(value, str) else value

    found = dict(values)
    for spelling, value in values.items():
        if field := cls.model_fields.get(plain(spelling)):
            if (section := _section(cls, plain(spelling))) and isinstance(value, Mapping):
                found[spelling] = _with_places(section, value, folder)
            elif (section := _repeated_section(cls, plain(spelling))) and _are_tables(value):
                found[spelling] = [_with_places(section, one, folder) for one in value]
            elif _NAMES_FILES in field.metadata:
                found[spelling] = placed(_without_paths(value))
    return found


def _parse(
    cls: type[AnySettings],
    values: Mapping[str, Any],
    root: type[Settings],
    within: tuple[str, ...] = (),
    default: object = None,
) -> AnySettings:
    given: dict[str, Any] = {}
    for spelling, value in values.items():
        if (name := plain(spelling)) in cls.RETIRED:
            logger.warning("%s is no longer a setting: %s", ".".join((*within, name)), cls.RETIRED[name])
            continue
        if name not in cls.model_fields:
            raise _Unknown(_nearest(root, within, spelling), spelling, within)
        if name in given:
            raise SettingError(" is given twice; keep one", name, within)
        section = _section(cls, name)
        if section and isinstance(value, Mapping):
            inherited = getattr(default, name, cls.model_fields[name].get_default(call_default_factory=True))
            value = _parse(section, value, root, (*within, name), inherited)
        elif section := _repeated_section(cls, name):
            if not _are_tables(value):
                raise SettingError(
                    f" should be sections, each headed [[{'.'.join((*within, name))}]]", name, within
                )
            value = [_parse(section, one, root, (*within, name)) for one in value]
        elif isinstance(value, str):
            choices = _choices(cls.model_fields[name].annotation)
            value = next((choice for choice in choices if choice.lower() == value.strip().lower()), value)
        given[name] = value
    # A section's default may differ from its class's; setting one name must not reset the others.
    if isinstance(default, cls):
        given = {name: getattr(default, name) for name in default.model_fields_set} | given
    try:
        return cls(**given)
    except SettingError as error:
        raise SettingError(error.problem, error.name, within) from None


def _section(cls: type[Settings], name: str) -> type[Settings] | None:
    """The class of a field that is a section, optional or not."""
    annotation = cls.model_fields[name].annotation
    options = get_args(annotation) if type(None) in get_args(annotation) else (annotation,)
    classes = (option for option in options if isinstance(option, type) and not get_origin(option))
    return next((option for option in classes if issubclass(option, Settings)), None)


def _repeated_section(cls: type[Settings], name: str) -> type[Settings] | None:
    """The class of a field that is any number of like sections, which TOML heads with [[double brackets]]."""
    annotation = cls.model_fields[name].annotation
    item = get_args(annotation)[0] if get_origin(annotation) is tuple else None
    return item if isinstance(item, type) and issubclass(item, Settings) else None


def _are_tables(value: object) -> bool:
    return isinstance(value, list | tuple) and all(isinstance(one, Mapping) for one in value)


def _choices(annotation: object) -> list[str]:
    """The words that a field of this type allows, if it lists them."""
    if get_origin(annotation) is Literal:
        return [choice for choice in get_args(annotation) if isinstance(choice, str)]
    return [choice for option in get_args(annotation) for choice in _choices(option)]


def _names(cls: type[Settings], within: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], str]]:
    """Every valid name, after its section."""
    for name in cls.model_fields:
        yield within, name
        if section := _section(cls, name) or _repeated_section(cls, name):
            yield from _names(section, (*within, name))


def _nearest(root: type[Settings], within: tuple[str, ...], spelling: str) -> str:
    """What an unknown name may have been meant for."""

    def likeness(candidate: tuple[tuple[str, ...], str]) -> float:
        section, name = candidate
        ratio = difflib.SequenceMatcher(None, plain(spelling), name).ratio()
        lacks_unit = name.startswith(f"{plain(spelling)}_")
        return max(ratio, 0.85 * lacks_unit) + 0.05 * (section == within)

    nearest = max(_names(root), key=likeness, default=None)
    if nearest is None or likeness(nearest) < 0.6:
        return f"choose from: {', '.join(name for section, name in _names(root) if section == within)}"
    section, name = nearest
    place = f" under [{'.'.join(section)}]" if section else " at the top, before any section"
    return f"did you mean {name!r}{place if section != within else ''}?"


def _explain(cls: type[Settings], error: ValidationError) -> SettingError:
    problems = error.errors()
    # A mistyped name also makes the right one missing: the typing is the cause.
    first = next((problem for problem in problems if problem["type"] == "extra_forbidden"), problems[0])
    name, is_whole = str(first["loc"][0]) if first["loc"] else "", len(first["loc"]) == 1
    if first["type"] == "extra_forbidden" and is_whole:
        return _Unknown(_nearest(cls, (), name), name)
    if first["type"] == "missing":
        lack = " is missing; add it" if is_whole else f" = {_shorten(first['input'])}: too few values"
        return SettingError(lack, name)
    # A union reports each of its members.
    rules = dict.fromkeys(
        _rule(problem)
        for problem in problems
        if problem["loc"][:1] == first["loc"][:1] and problem["input"] is first["input"]
    )
    rule = ", or ".join(rules)
    if not name:
        return SettingError(rule)
    if isinstance(first.get("ctx", {}).get("error"), InputError) and _section(cls, name):
        return SettingError(f": {rule}", name)
    index = "".join(f"[{part}]" for part in first["loc"] if isinstance(part, int))
    return SettingError(f"{index} = {_shorten(first['input'])}: {rule}", name)


def _rule(problem: Mapping[str, Any]) -> str:
    """Pydantic's complaint, in the words of a settings file."""
    if rule := _RULES.get(problem["type"]):
        return " ".join(rule.format_map(problem.get("ctx", {})).split())
    return problem["msg"].removeprefix("Input ")


def _shorten(value: object) -> str:
    text = " ".join(repr(value).split()).replace("\\\\", "\\")
    return text if len(text) <= 80 else f"{text[:77]}..."


def _template(settings: Settings, prefix: str) -> Iterator[str]:
    values = settings.model_dump(mode="json", exclude_none=True)
    fields = type(settings).model_fields
    sections = [name for name in fields if isinstance(getattr(settings, name), Settings)]
    # TOML wants a table's own values before any table inside it.
    for name in [name for name in fields if name not in sections] + sections:
        lines = [f"## {line}" for line in textwrap.wrap(fields[name].description or "", 97)]
        if name in sections:
            yield "\n".join([*lines, f"[{prefix}{name}]"])
            yield from _template(getattr(settings, name), f"{prefix}{name}.")
        elif name in values:
            yield "\n".join([*lines, f"# {name} = {inline(values[name])}"])
        else:
            yield "\n".join([*lines, f"## {name} is not set by default."])


def inline(value: object) -> str:
    """A value as TOML, on one line."""
    if isinstance(value, list):
        return f"[{', '.join(map(inline, value))}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{inline(key)} = {inline(item)}' for key, item in value.items())}}}"
    return tomli_w.dumps({"x": value}).removeprefix("x = ").rstrip("\n")
