import importlib
import sys
import textwrap

import pytest
from click.testing import CliRunner

from msel._plugins import registry
from msel.cli import main


def forget_plugins():
    registry._scan.cache_clear()
    registry.builtins.cache_clear()


@pytest.fixture(autouse=True)
def fresh_registry(monkeypatch):
    monkeypatch.delenv(registry.SWITCH, raising=False)
    monkeypatch.setattr(registry, "_registered", {})


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Put a distribution on the path as pip would: its metadata, and a module per entry point."""
    site, modules = tmp_path / "site", []
    site.mkdir()
    monkeypatch.syspath_prepend(site)
    monkeypatch.setenv("PYTHONPATH", str(site), prepend=":")

    def install(name, *sources, version="1.0", points=None):
        stem = name.replace("-", "_")
        own = [f"{stem}_{i}" for i in range(len(sources))]
        for module, source in zip(own, sources, strict=True):
            (site / f"{module}.py").write_text(textwrap.dedent(source), encoding="utf-8")
        info = site / f"{stem}-{version}.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n")
        # All entry points share a name, of which pluggy's own loader would take only the first.
        lines = "".join(f"plugin = {module}\n" for module in own)
        (info / "entry_points.txt").write_text(points or f"[msel]\n{lines}")
        modules.extend(own)
        importlib.invalidate_caches()
        forget_plugins()
        return info

    yield install
    for module in modules:
        sys.modules.pop(module, None)
    forget_plugins()


@pytest.fixture
def cli():
    return lambda *words: CliRunner(env={"COLUMNS": "200"}).invoke(main, list(map(str, words)))
