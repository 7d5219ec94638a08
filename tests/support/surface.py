"""The public surface of the installed msel, as plain data that two versions can be compared by."""

import importlib
import inspect
import json
from pathlib import Path

import click
import numpy as np
from click.testing import CliRunner
from scipy import sparse

import msel
from msel.cli import main

MODULES = ("msel", "msel.io", "msel.sklearn", "msel.study", "msel.testing")
# Left out of __all__ at the release, but reachable without an underscore.
UNLISTED = {"msel.io": ["load_design"], "msel.io.frames": ["Coding", "Encoded", "encode_frame"]}
# Their constructors take private objects.
BUILT_BY_MSEL = {"Batch", "BlockDesign", "Results", "Selections"}
# The plugin API's page says that these are the core's own.
NOT_PROMISED = {
    "Problem": ["data", "from_data", "reduction", "with_responses", "fitting", "noise_model"],
    "BlockDesign": ["compressed"],
}
COMMANDS = {
    "select": ["select", "data.npz", "--path", "search", "--criterion", "evidence", "--json"],
    "warned": ["select", "data.npz", "--max-blocks", "99", "--keep", "0", "--json"],
    "compare": ["compare", "data.npz", "--path", "bomp", "--criterion", "ebicr", "--json"],
    "plugins": ["plugins", "--json"],
}


def parameters(function):
    """[name, kind, default] for each parameter."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default).split(" at 0x")[0]]
        for p in inspect.signature(function).parameters.values()
    ]


def python_names():
    """From each dotted public name to its parameters, or None where it has none."""
    found = {}
    for module_name in dict.fromkeys([*MODULES, *UNLISTED]):
        module = importlib.import_module(module_name)
        for name in [*module.__all__, *UNLISTED.get(module_name, ())]:
            thing, dotted = getattr(module, name), f"{module_name}.{name}"
            found[dotted] = parameters(thing) if inspect.isfunction(thing) else None
            if not inspect.isclass(thing) or issubclass(thing, BaseException):
                continue
            if name not in BUILT_BY_MSEL and not getattr(thing, "_is_protocol", False):
                found[dotted] = parameters(thing)
            own = (vars(base) for base in thing.__mro__ if base.__module__.startswith("msel"))
            for key in {key: None for names in own for key in names}:
                if not key.startswith(("_", "set_")) and key not in NOT_PROMISED.get(name, ()):
                    member = getattr(thing, key)
                    routine = inspect.isfunction(member) or inspect.ismethod(member)
                    found[f"{dotted}.{key}"] = parameters(member) if routine else None
    return found


def flags(command=main, words=("msel",)):
    """From each command and flag to whether it is a switch, whether it repeats, and its default."""
    found = {}
    for p in command.params:
        default = p.default if isinstance(p.default, str | int | float) else None
        for flag in p.opts if isinstance(p, click.Option) else ():
            found[" ".join([*words, flag])] = [p.is_flag, p.multiple, default]
    if isinstance(command, click.Group):
        for name in command.list_commands(None):
            found |= flags(command.get_command(None, name), (*words, name))
    return found


def key_paths(value, prefix=""):
    """Every key of a JSON value, with those above it."""
    if isinstance(value, list):
        return {path for item in value for path in key_paths(item, prefix + "[]")}
    if not isinstance(value, dict):
        return set()
    inner = (key_paths(item, f"{prefix}.{key}") for key, item in value.items())
    return {f"{prefix}.{key}" for key in value}.union(*inner)


def example():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((40, 12))
    Y = A[:, [2, 3, 8, 9]] @ [[2, 1], [2, -2], [1, 1], [-1, 1]] + rng.normal(3, 0.3, (40, 2))
    return A, Y


def json_outputs(folder):
    A, Y = example()
    file = str(Path(folder, "data.npz"))
    np.savez(file, A=A, Y=Y - 3, block_size=2, support=[1, 4])
    return {
        name: json.loads(
            CliRunner().invoke(main, [w.replace("data.npz", file) for w in words]).stdout
        )
        for name, words in COMMANDS.items()
    }


# What the release 8a7069b added.

FORMULA = "y ~ . + bs(temp, df=4) - temp + site:rain + log(clay)"


def later_json_outputs(folder):
    """Needs the file that `json_outputs` writes."""
    file = str(Path(folder, "data.npz"))
    commands = {
        "analyze": ["analyze", file, "--json"],
        "each": ["select", file, "--each", "--json"],
        "fdr": ["select", file, "--criterion", "fdr", "--estimate", "posterior", "--json"],
    }
    return {
        name: json.loads(CliRunner().invoke(main, words).stdout) for name, words in commands.items()
    }


def attributes(thing):
    hidden = NOT_PROMISED.get(type(thing).__name__, ())
    return [key for key in dir(thing) if not key.startswith("_") and key not in hidden]


def later_objects(made):
    """Objects whose attributes are set on the instance, where `python_names` does not see them."""
    A, Y = example()
    problem, selection = msel.Problem(A, Y), msel.analyze(A, Y)
    return (
        problem,
        problem.design(),
        msel.Projection(problem),
        msel.study.read(made / "study"),
        selection,
        selection.path,
        selection.model,
        selection.noise,
        msel.Residuals.of(problem),
        msel.RowWeights(40, np.arange(1.0, 41)),
        msel.select_each(A, Y),
        msel.io.load(made / "arrays.npz"),
    )


def estimators(frame):
    """Unfitted estimators with their X and y, which between them hold every kind of state."""
    from msel.sklearn import BlockSelector

    A, Y = example()
    X, y = frame.drop(columns="y"), frame.y
    rng = np.random.default_rng(2)
    drifting = A[:, 2] + 0.2 * rng.normal(size=40).cumsum()
    lags = abs(np.subtract.outer(np.arange(40), np.arange(40)))
    twice = np.arange(40) % 30
    cases = {
        "table": (
            {"formula": FORMULA[1:], "noise": "auto", "missing": "fill", "keep": ["rain"]},
            X,
            y,
        ),
        "thorough": ({"thorough": True, "missing": "drop"}, X, y),
        "dense": ({"block_size": 2, "criterion": "fdr", "estimate": "posterior"}, A, Y),
        "sparse": ({"groups": [0, 1, 2] * 4, "path": "blasso"}, thinned(A), Y[:, 0]),
        "ar": ({"noise": "ar", "criterion": "cv"}, A, drifting),
        "spread": ({"noise": "spread", "path": "search", "criterion": "evidence"}, A, Y * [1, 50]),
        "background": ({"noise": "background"}, A, A.sum(axis=1) + 9 * A[:, 0] + drifting),
        "covariance": ({"covariance": 0.5**lags, "criterion": "knockoff"}, A, Y[:, 0]),
        "repeats": ({"noise": "robust", "path": "nnomp"}, A[twice], Y[twice, 0]),
    }
    return {name: (BlockSelector(**options), *data) for name, (options, *data) in cases.items()}


def thinned(A):
    return sparse.csr_array(A * (abs(A) > 0.3))
