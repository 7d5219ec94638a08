"""How much each rule of thumb matters: it is halved and doubled, on a quick set of scenarios.

    python tests/benchmarks/constants.py [noise] [marginal] [posterior] [--trials N]

Every setting meets the same problems, which are those of the presets. For each numeric constant of
a package, the table gives the change in the mean score and the share of the problems whose score
moves. ``--trials`` is the number of problems, over all scenarios. The exit status is 1 if some
setting raises the mean by more than 0.03.
"""

import ast
import inspect
import pkgutil
import sys
from contextlib import ExitStack
from functools import partial
from importlib import import_module
from unittest.mock import patch

import numpy as np
from _trials import FIRST_SEED, each, header, main, row

import msel
from msel.study import Study

WORTH_CHANGING = 0.03


def constants(package):
    """The module and the name of each number that is assigned at the top of a module."""
    for found in pkgutil.iter_modules(import_module(package).__path__, f"{package}."):
        module = import_module(found.name)
        statements = ast.parse(inspect.getsource(module)).body
        targets = (t for s in statements if isinstance(s, ast.Assign) for t in s.targets)
        for node in (node for target in targets for node in ast.walk(target)):
            if isinstance(node, ast.Name) and type(vars(module)[node.id]) in (int, float):
                yield found.name, node.id


def scaled(home, name, factor):
    """A context in which the constant is multiplied, in every module that has imported it."""
    old, stack = getattr(import_module(home), name), ExitStack()
    new = max(round(old * factor), 1) if isinstance(old, int) else old * factor
    for module in list(sys.modules.values()):
        if getattr(module, "__name__", "").startswith("msel") and vars(module).get(name) is old:
            stack.enter_context(patch.object(module, name, new))
    return stack


def is_exact(sample, strength=1.0, **options):
    """Whether `analyze` finds the true blocks, with the signal multiplied by ``strength``."""
    Y = sample.Y - (1 - strength) * (sample.A @ sample.X).reshape(sample.Y.shape)
    blocks = {"block_size": sample.block_size, "groups": sample.groups}
    return msel.analyze(sample.A, Y, **blocks, **options).blocks == sample.support


def explained(sample):
    """The share of the coefficients' energy that the posterior mean recovers."""
    coef = msel.select(sample.A, sample.Y, estimate="posterior").coef
    return 1 - np.sum((coef - sample.X) ** 2) / np.sum(sample.X**2)


def _scores(score, scenarios, trials, setting):
    with scaled(*setting):
        return [float(score(s.draw(FIRST_SEED, t))) for s in scenarios for t in range(trials)]


def measure(package, score, presets, trials):
    scenarios = [scenario for preset in presets for scenario in Study.load(preset).scenarios]
    run = partial(_scores, score, scenarios, -(-trials // len(scenarios)))
    found = [*constants(package)]
    settings = [(*constant, factor) for constant in found for factor in (0.5, 2)]
    base, *others = np.array(each(run, [(*found[0], 1), *settings]))
    title = f"{package}, mean score {base.mean():.3f} on {len(base)} problems"
    header(title, "halved", "moved", "doubled", "moved")
    for (home, name), pair in zip(
        found, np.reshape(others, (len(found), 2, -1)) - base, strict=True
    ):
        moved = np.mean(abs(pair) > WORTH_CHANGING, axis=1)
        cells = [pair[0].mean(), moved[0], pair[1].mean(), moved[1]]
        row(f"{home.rpartition('.')[2]}.{name}", cells, 3)
        if pair.mean(axis=1).max() > WORTH_CHANGING:
            yield name


def noise(trials):
    # At full strength nearly every trial succeeds, whatever the constants are.
    return measure("msel_builtin.noise", partial(is_exact, strength=0.6), ["noise"], trials)


def marginal(trials):
    score = partial(is_exact, noise="white", intercept=False)
    return measure("msel_builtin.marginal", score, ["hard", "beyond-paper"], trials)


def posterior(trials):
    return measure("msel_builtin.spike_slab", explained, ["discovery"], trials)


if __name__ == "__main__":
    main(__doc__, noise, marginal, posterior)
