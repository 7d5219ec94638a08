"""A bad plugin is harmless to the rest. Each is a distribution on a temporary path."""

import importlib
import json
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import msel
from drawing import draw
from msel._plugins import registry
from plugin_sources import HEAD, criterion, generator

A, Y, _, SUPPORT, _ = draw(size=1, snr=30)
HOOK = "@msel.hookimpl\ndef {}:\n    {}\n"
PATHS = HOOK.format("msel_path_generators()", "{}")
# Each source has a sound criterion, which must go with the rest.
BROKEN = {
    "import": ([criterion("half") + "import no_such_module"], "ModuleNotFoundError"),
    "syntax": ([criterion("half") + "def ("], "SyntaxError"),
    "exit": ([criterion("half") + "sys.exit(3)"], "SystemExit: 3"),
    "misspelled hook": (
        [criterion("half") + HOOK.format("msel_path_generator()", "return []")],
        "no hook 'msel_path_generator'; did you mean 'msel_path_generators'",
    ),
    "unmarked hook": (
        [criterion("half") + "def msel_path_generators(): return []"],
        "msel_path_generators lacks @msel.hookimpl",
    ),
    "no hook": ([HEAD], "it has no hook"),
    "fails in register()": (
        [criterion("half") + HOOK.format("msel_path_generators(surplus)", "return []")],
        "surplus",
    ),
    "raises": ([criterion("half") + PATHS.format("raise OSError('a\\nb')")], "OSError: a b"),
    "raises late": ([criterion("half") + PATHS.format("yield 1 / 0")], "ZeroDivisionError"),
    "returns nothing": ([criterion("half") + PATHS.format("pass")], "returns None, not a list"),
    "returns a class": ([criterion("half").replace("[Method]", "Method")], "not a list"),
    "returns an instance": ([criterion("half").replace("[Method]", "[Method()]")], "not a class"),
    "wrong kind": ([criterion("half") + PATHS.format("return [Method]")], "generate method"),
    "bad name": ([criterion("half"), criterion("a:b")], "needs a `name`"),
    "one name twice": ([criterion("half"), criterion("half")], "same name"),
    "second entry point": ([criterion("half"), "1 / 0"], "ZeroDivisionError"),
}


@pytest.mark.parametrize(("sources", "cause"), BROKEN.values(), ids=BROKEN)
def test_a_broken_plugin_is_left_out_whole_with_one_warning(install, sources, cause):
    install("a-before", criterion("before"))
    install("faulty", *sources, version="2.5")
    install("z-after", generator("after"))
    with pytest.warns(msel.PluginWarning) as caught:
        assert msel.select(A, Y).blocks == SUPPORT
        assert set(SUPPORT) <= set(msel.select(A, Y, path="after", criterion="before").blocks)
        with pytest.raises(msel.MselError, match=r"no criterion 'half', unless .*\(faulty\)"):
            msel.select(A, Y, criterion="half")
    (warning,) = caught
    (broken,) = registry.broken()
    assert (broken.provider, broken.version) == ("faulty", "2.5")
    assert cause in broken.error
    assert f"faulty is left out ({broken.error})" in str(warning.message)


@pytest.mark.parametrize("points", ["[msel]\nno equals sign\n", "[msel]\nx = json:missing\n"])
def test_malformed_entry_points(install, points):
    install("bystander", points="[console_scripts]\nno equals sign\n")
    install("faulty", points=points)
    with pytest.warns(msel.PluginWarning, match="faulty is left out"):
        assert msel.select(A, Y).blocks == SUPPORT
    assert [b.provider for b in registry.broken()] == ["faulty"]


def test_the_remains_of_an_installation_are_ignored(install):
    (install("gone", criterion("gone")) / "METADATA").unlink()
    install("garbled").joinpath("entry_points.txt").write_bytes(b"\xff\xfe[")
    assert msel.select(A, Y).blocks == SUPPORT


def test_warnings_as_errors_stop_nothing(install, capsys):
    install("faulty", "1 / 0")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert msel.select(A, Y).blocks == SUPPORT
    assert "faulty is left out" in capsys.readouterr().err


def test_the_command_keeps_its_output_clean(install, cli, tmp_path):
    install("chatty", criterion("chatty") + "print('hello')")
    install("faulty", "1 / 0")
    np.savez(tmp_path / "data.npz", A=A, Y=Y)
    done = cli("select", tmp_path / "data.npz", "--criterion", "chatty", "--json")
    result = json.loads(done.stdout)
    assert (done.exit_code, result["blocks"], result["versions"]["chatty"]) == (
        0,
        [*SUPPORT],
        "1.0",
    )
    assert done.stderr.count("faulty is left out") == 1


def test_a_plugin_may_use_msel_while_it_is_imported(install):
    late = "@msel.hookimpl(optionalhook=True)\ndef msel_of_the_future(): pass\n"
    use = "msel.select([[1], [2]], [1, 3]); msel.register(Method)\n"
    install("eager", criterion("eager").replace("@msel.hookimpl", use + late + "@msel.hookimpl"))
    with warnings.catch_warnings(record=True) as caught:
        assert msel.select(A, Y, criterion="eager").blocks == SUPPORT
    assert not caught


USE = "msel.select([[1], [2]], [1, 3])\n"


@pytest.mark.parametrize("before", ["@dataclass", "@msel.hookimpl", "def later"])
def test_a_plugin_that_the_user_imports_first_is_not_broken(install, recwarn, before):
    """It calls msel when none, one or both of its hooks are still to be defined."""
    source = criterion("eager") + "def later(): pass\n" + generator("second")
    install("eager", source.replace(before, USE + before, 1))
    importlib.import_module("eager_0")
    assert set(SUPPORT) <= set(msel.select(A, Y, path="second", criterion="eager").blocks)
    assert registry.broken() == [] and not recwarn


def test_nor_is_one_whose_helper_the_user_imports_first(install, recwarn):
    install("helper", "import msel\n" + USE + "PRICE = 1", points="[other]\n")
    install("eager", "from helper_0 import PRICE\n" + criterion("eager"))
    importlib.import_module("helper_0")
    assert msel.select(A, Y, criterion="eager").blocks == SUPPORT and not recwarn


def test_nor_one_that_another_thread_imports(install):
    install("slow", "import msel, time\ntime.sleep(0.2)\n" + USE + criterion("slow"))
    with ThreadPoolExecutor(1) as thread:
        importing = thread.submit(importlib.import_module, "slow_0")
        while "slow_0" not in sys.modules and not importing.done():
            time.sleep(0.001)
        assert msel.select(A, Y, criterion="slow").blocks == SUPPORT


def test_threads_load_the_plugins_once(install):
    install("faulty", "import time; time.sleep(0.05); 1 / 0")
    stdout = sys.stdout
    with pytest.warns(msel.PluginWarning) as caught, ThreadPoolExecutor(4) as threads:
        results = list(threads.map(lambda _: msel.select(A, Y).blocks, range(4)))
    assert (results, len(caught), sys.stdout) == ([SUPPORT] * 4, 1, stdout)


def test_a_builtin_keeps_its_name(install):
    install("a-thief", criterion("ebicr", "[c.rank for c in path.candidates]"))
    with pytest.warns(msel.PluginWarning, match="write a-thief/ebicr"):
        assert msel.select(A, Y).blocks == SUPPORT
    assert msel.select(A, Y, criterion="msel/ebicr").to_dict()["criterion"] == "ebicr"
    stolen = msel.select(A, Y, criterion="a-thief/ebicr:price=2")
    assert (stolen.blocks, stolen.to_dict()["criterion"]) == ((), "a-thief/ebicr:price=2.0")


def test_a_clash_is_an_error_only_when_the_name_is_used(install):
    install("one-lab", criterion("twin"))
    install("Two_Lab", criterion("twin", "[c.rank for c in path.candidates]"), generator("twin"))
    with warnings.catch_warnings(record=True) as caught:
        assert msel.select(A, Y, path="twin", criterion="two-lab/twin").blocks == ()
        assert msel.select(A, Y, criterion="one-lab/twin").blocks == SUPPORT
    assert not caught
    with pytest.raises(msel.MselError, match="write one-lab/twin or Two_Lab/twin"):
        msel.select(A, Y, criterion="twin")
    with pytest.raises(msel.MselError, match="did you mean 'one-lab/twin'"):
        msel.select(A, Y, criterion="one-lap/twin")


def test_two_copies_of_a_distribution_do_not_clash(install):
    install("copied", criterion("copied"))
    install("copied", criterion("copied"), version="2.0")
    assert msel.select(A, Y, criterion="copied").blocks == SUPPORT


@pytest.mark.parametrize(
    ("kind", "source", "cause"),
    [
        ("criterion", criterion("bad", "[math.nan for c in path.candidates]"), "NaN"),
        ("criterion", criterion("bad", "[-math.inf for c in path.candidates]"), "-inf"),
        ("criterion", criterion("bad", "[None for c in path.candidates]"), "no candidate"),
        ("criterion", criterion("bad", "['x' for c in path.candidates]"), "ValueError"),
        ("criterion", criterion("bad", "[1, 2]"), "2 scores for 13 candidates"),
        ("criterion", criterion("bad").replace("msel.Choice.lowest", ""), "returned list"),
        ("criterion", criterion("bad", "sys.exit(0)"), "SystemExit"),
        ("path", generator("bad", "[[12]]"), "block 12 is out of range"),
        ("path", generator("bad", "[[-1]]"), "block -1 is out of range"),
        ("path", generator("bad", "[[0.5]]"), "block 0.5 is out of range"),
        ("path", generator("bad", "{}['key']"), "KeyError"),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_bad_output_names_the_plugin(install, cli, tmp_path, kind, source, cause):
    install("some-lab", source)
    np.savez(tmp_path / "data.npz", A=A, Y=Y)
    done = cli("select", tmp_path / "data.npz", f"--{kind}", "bad")
    (line,) = done.stderr.splitlines()
    assert (done.exit_code, done.stdout) == (1, "")
    assert "'bad' (from some-lab) failed" in line
    assert cause in line


def test_the_switch_keeps_plugins_from_being_imported(install, cli, monkeypatch, tmp_path):
    mark = tmp_path / "imported"
    install("extra", criterion("extra") + f"open({str(mark)!r}, 'w').close()")
    for words in (["--no-plugins", "plugins"], ["plugins", "--no-plugins"]):
        listed = cli(*words).stdout
        assert "ebicr" in listed and "extra" not in listed and "switched off" in listed
    monkeypatch.setenv("MSEL_NO_PLUGINS", "1")
    assert msel.select(A, Y).blocks == SUPPORT
    with pytest.raises(msel.MselError, match="while third-party plugins are off"):
        msel.select(A, Y, criterion="extra")
    assert not mark.exists()
    monkeypatch.setenv("MSEL_NO_PLUGINS", "0")
    assert msel.select(A, Y, criterion="extra").blocks == SUPPORT


def fixed_size(label, size):
    class Fixed:
        name = label

        def choose(self, path):
            return msel.Choice.lowest(abs(len(c.blocks) - size) for c in path.candidates)

    return Fixed


def test_a_notebook_cell_can_be_run_again():
    for size in (1, 2):
        cls = fixed_size("mine", size)
        assert msel.register(cls) is cls
        for method in ("mine", "local/mine", cls, cls()):
            assert len(msel.select(A, Y, criterion=method).blocks) == size


def test_register_guards_names(install):
    with pytest.raises(msel.MselError, match="built-in's name"):
        msel.register(fixed_size("ebicr", 1))
    with pytest.raises(msel.MselError, match="needs a `name`"):
        msel.register(fixed_size(None, 1))
    with pytest.raises(msel.MselError, match="not a class"):
        msel.register(fixed_size("mine", 1)())
    with pytest.raises(msel.MselError, match="give it a choose or a generate method"):
        msel.register(int)
    with pytest.raises(msel.MselError, match="not a class"):
        msel.register("ebicr")
    install("some-lab", criterion("mine"))
    msel.register(fixed_size("mine", 1))
    with pytest.raises(msel.MselError, match="write some-lab/mine or local/mine"):
        msel.select(A, Y, criterion="mine")


def test_a_plugin_whose_modules_import_each_other_is_broken(install):
    install("helper", "from circle_0 import Method", points="[other]\n")
    install("circle", "import helper_0\n" + criterion("circle"))
    with pytest.warns(msel.PluginWarning, match="circle is left out .*partially initialized"):
        assert msel.select(A, Y).blocks == SUPPORT
