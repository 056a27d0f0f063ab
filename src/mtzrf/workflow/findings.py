"""What a stage has found, as data. Code decides by a finding's code, and only people read its sentence."""

import json
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple


class Finding(NamedTuple):
    """What was found, such as "not_detected"; of what, such as "520"; and the numbers and names that go with it."""

    code: str
    subject: str = ""
    values: Mapping[str, Any] = {}


def to_json(findings: Iterable[Finding]) -> str:
    return json.dumps([finding._asdict() for finding in findings])


def from_json(text: str) -> list[Finding]:
    return [Finding(**fields) for fields in json.loads(text)]
