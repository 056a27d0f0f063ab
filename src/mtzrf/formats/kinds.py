"""Files that turn up among records and are not read there: what each is, and what to do with it."""

import re

from mtzrf.errors import UnusableFile

NETCDF = "a netCDF file", "if it is tomography or a slab, name it in the settings"
MATLAB = "a MATLAB file", "write its traces as SAC"

_SPREADSHEET = "a spreadsheet", "save its events or stations as CSV"
_MOST_LINES = 50
_CELL = re.compile(rb"(?<![^\s,;|])[-+]?\d[-+\d.:eET]*(?![^\s,;|])")  # a number or a time
_NUMBER = rb" *-?\d+\.\d\d"

# By how each starts. The first that fits is taken.
_BINARY = {
    rb"PK\x03\x04.*?(xl/|opendocument\.spreadsheet)": _SPREADSHEET,
    rb"\xd0\xcf\x11\xe0": _SPREADSHEET,
    rb"PK\x03\x04.{26}[^\0]{0,200}?\.npy|\x93NUMPY": ("a NumPy file", "write its traces as miniSEED"),
    rb"\x89PNG|\xff\xd8\xff|%PDF|%!PS|GIF8|PK\x03\x04.*?word/": ("a picture or document", ""),
    rb"PK\x03\x04|Rar!\x1a|7z\xbc\xaf|.{257}ustar[\0 ]": ("an archive", "unpack it to use it"),
    rb"\x1f[\x8b\x9d]|BZh\d|\xfd7zXZ|\x28\xb5\x2f\xfd": (
        "compressed",
        "unpack it to use it, or use gzip, once",
    ),
    rb"\x80[\x02-\x05]": ("a pickle, which could run code", "write it as miniSEED"),
    rb"MATLAB \d": MATLAB,
    rb"CDF[\x01\x02\x05]": NETCDF,
    rb"PAR1|SQLite format 3": ("a database", "save its events or stations as CSV"),
}
_TEXT = {
    rb"((%b){9} *\r?\n){20}" % _NUMBER: ("a file of CRUST1.0", "name it as the table of [stack.crust]"),
    rb"version https://git-lfs": ("a pointer of Git LFS", "get the file itself with git lfs pull"),
    rb"(?i:\W*<(!doctype )?html)": ("a web page", "if it was meant to be data, download it again"),
    rb"Error [45]\d\d": ("a data centre's error message", "download it again"),
    rb"\W*\{.*?\"Feature(Collection)?\"": ("GeoJSON", "give events as QuakeML or CSV"),
}
_BINARY_KINDS, _TEXT_KINDS = (
    [(re.compile(start, re.DOTALL), reason) for start, reason in kinds.items()] for kinds in (_BINARY, _TEXT)
)


def refuse_binary(head: bytes) -> None:
    """Raise `UnusableFile` for a binary file of a kind that no reader should be tried on."""
    _refuse(_BINARY_KINDS, head)


def refuse_text(head: bytes) -> None:
    """The same, for text that is no table of events or stations."""
    _refuse(_TEXT_KINDS, head)


def unread(head: bytes) -> UnusableFile:
    """What can still be said of a file that no reader knows."""
    if head.lstrip().startswith(b"<?xml"):
        return UnusableFile("XML of another kind", "give stations as StationXML, and events as QuakeML")
    lines = [line for line in head.splitlines()[:_MOST_LINES] if line.strip() and not line.startswith(b"#")]
    rows = sum(len(_CELL.findall(line)) >= max(2, len(line.split()) / 3) for line in lines)
    if b"\0" not in head and rows > max(1, len(lines) / 2):
        remedy = "if it lists either, give it a header with time or station, latitude and longitude"
        return UnusableFile("a table, but not one of events or stations", remedy)
    return UnusableFile("not seismic data")


def _refuse(kinds: list[tuple[re.Pattern[bytes], tuple[str, str]]], head: bytes) -> None:
    for start, reason in kinds:
        if start.match(head):
            raise UnusableFile(*reason)
