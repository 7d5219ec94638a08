"""Reading a study from TOML."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from msel._base.errors import MselError, listing
from msel.study._checks import known_keys
from msel.study._grid import grid
from msel.study._scenario import KEYS

PRESETS = Path(__file__).with_name("presets")
SETTINGS = (
    "seed", "trials", "paths", "criteria", "methods", "metrics", "max_blocks", "min_blocks",
    "timeout", "baseline", "figures",
)  # fmt: skip
MAX_BYTES = 2**22


def presets() -> list[str]:
    """The names of the packaged studies."""
    return sorted(path.stem for path in PRESETS.glob("*.toml"))


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise MselError(
            f"Cannot read the study {path} ({getattr(error, 'strerror', error)}); "
            f"name a TOML file, or a preset: {listing(presets())}."
        ) from error
    if len(raw) > MAX_BYTES:
        raise MselError(f"{path} is over 4 MiB, too large for a study; name a TOML file.")
    # Windows editors and PowerShell write byte-order marks, and UTF-16.
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = re.sub("\r\n?", "\n", raw.decode("utf-16" if wide else "utf-8-sig"))
        return tomllib.loads(text)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise MselError(
            f"Line {line} of {path} is not UTF-8 text; name a TOML file, saved as UTF-8."
        ) from error
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        faulty = text.split("\n")[int(place[1]) - 1].partition("#")[0] if place else ""
        pasted = sorted(set(faulty) & set("“”‘’−–\N{NO-BREAK SPACE}"))
        remedy = "text needs quotes, lists need brackets, and decimals need a point"
        if pasted:
            remedy = f"retype {listing(map(repr, pasted))} as plain quotes, hyphens and spaces"
        raise MselError(f"{path} is not valid TOML: {error}; {remedy}.") from error


def take_scenarios(table: dict[str, Any], folder: Path) -> list[Any]:
    """Check the file's keys, and take its scenarios out of ``table``."""
    for key in sorted(table.keys() & {*KEYS, "generator"}):
        raise MselError(f"{key} belongs to a scenario; move it below the line [scenario].")
    known_keys(table, (*SETTINGS, "scenario"), "the study")
    tables = table.pop("scenario", [])
    tables = tables if isinstance(tables, list) else [tables]
    if not tables or not all(isinstance(keys, dict) for keys in tables):
        raise MselError("There is no [scenario] table; add one, or several [[scenario]] tables.")
    scenarios = []
    for number, keys in enumerate(tables, 1):
        try:
            if "folder" in keys:
                raise MselError(
                    "Unknown key 'folder' in the scenario; a file's name may hold its folder."
                )
            scenarios += grid(**keys, folder=folder)
        except MselError as error:
            # A generator may have a key with a setting's name, so this is asked only now.
            for key in (key for key in SETTINGS if f"Unknown key {key!r}" in str(error)):
                raise MselError(
                    f"{key} belongs to the whole study; move it above the first scenario."
                ) from error
            if len(tables) == 1:
                raise
            raise MselError(f"[[scenario]] number {number}: {error}") from error
    return scenarios
