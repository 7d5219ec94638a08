"""A new plugin package, from the templates beside this file."""

import keyword
import re
import shutil
from contextlib import ExitStack
from importlib.resources import files
from pathlib import Path
from string import Template

from msel._base.errors import MselError
from msel._plugins import registry
from msel._plugins.kinds import KINDS, Kind

_FILES = {
    "pyproject.toml": "pyproject.toml.in",
    "README.md": "README.md.in",
    "$module.py": "plugin.py.in",
    "tests/test_$module.py": "test.py.in",
}
# Each kind's folder holds these parts, which the templates name.
_PARTS = ("method", "test", "usage")


def create(folder: Path, name: str | None = None, kind: Kind = "criterion") -> dict[str, str]:
    """Write the package into a new or empty folder, and return the names that it uses."""
    names = _names(name if name is not None else _name_from(folder), kind)
    parts = {part: _fill(f"{kind}/{part}.in", names).rstrip() for part in _PARTS}
    try:
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise MselError(f"{folder} already holds something; name a new or empty folder.")
        with ExitStack() as undo:
            folder.mkdir(parents=True, exist_ok=True)
            (folder / "tests").mkdir()
            undo.callback(shutil.rmtree, folder / "tests", ignore_errors=True)
            for target, source in _FILES.items():
                path = folder / Template(target).substitute(names)
                undo.callback(path.unlink, missing_ok=True)
                path.write_text(_fill(source, names | parts), encoding="utf-8")
            undo.pop_all()
    except OSError as error:
        raise MselError(
            f"Cannot write {folder}: {error.strerror or error}; choose a writable place."
        ) from error
    return names


def _fill(source: str, names: dict[str, str]) -> str:
    return Template(files(__name__).joinpath(source).read_text("utf-8")).substitute(names)


def _name_from(folder: Path) -> str:
    return re.sub(r"[\s.]+", "-", re.sub(r"^msel[-_]", "", folder.resolve().name.lower())).strip(
        "-_"
    )


def _names(name: str, kind: Kind) -> dict[str, str]:
    role = KINDS[kind]
    if not re.fullmatch(r"[a-z0-9]+([-_][a-z0-9]+)*", name):
        raise MselError(
            f"{role.a_noun.capitalize()} cannot be called {name!r}; "
            "give --name lower-case ASCII letters and digits, joined by '-' or '_'."
        )
    if name == "builtin" or registry.is_builtin(name, kind):
        raise MselError(f"{name!r} is a built-in's name; give another with --name.")
    words = re.split("[-_]", name)
    cls = "".join(map(str.capitalize, words))
    usable = cls.isidentifier() and not keyword.iskeyword(cls)
    # The prefix keeps a plugin called json or numpy from hiding that module.
    return {
        "name": name,
        "kind": kind,
        "noun": role.noun,
        "hook": role.hook,
        "package": "-".join(["msel", *words]),
        "module": "_".join(["msel", *words]),
        "cls": cls if usable else f"My{cls}",
    }
