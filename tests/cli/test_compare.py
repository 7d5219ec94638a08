import re
from dataclasses import dataclass

import numpy as np
import pytest

import msel
from drawing import CRITERIA, GENERATORS


def criterion(name, choose):
    return msel.register(type(name, (), {"name": name, "choose": choose}))


def raising(error):
    def method(*_):
        raise error

    return method


def test_every_pair_gives_what_select_gives(cli, arrays):
    found = cli.json("compare", "data.npz", "--intercept", "--keep", 0, "--max-blocks", 4)
    assert found["schema"] == 1 and found["kept"] == [0] and found["agreed"] == [3, 7]
    assert [(cell["path"], cell["criterion"]) for cell in found["results"]] == [
        (path, judge) for path in GENERATORS for judge in CRITERIA
    ]
    for cell in found["results"]:
        if cell["criterion"] == "oracle":
            assert cell["status"] == "skipped" and "true number of blocks" in cell["reason"]
            continue
        methods = {key: cell[key] for key in ("path", "criterion")}
        alone = msel.select(**arrays, **methods, intercept=True, keep=[0], max_blocks=4)
        assert (cell["status"], cell["blocks"]) == ("ok", list(alone.blocks))


def test_the_grid_and_the_agreement(cli, arrays):
    np.savez("data.npz", **arrays, support=[3, 7])
    judges = [f"--criterion={spec}" for spec in ("oracle:k=1", "ebicr", "oracle", "oracle:k=3")]
    words = ("compare", "data.npz", "--path", "bomp", *judges)
    extra = msel.select(**arrays).path.order[2]
    text = re.sub(r" +", " ", re.sub(r"\d+\.\d%", "%", cli(*words).stdout))
    assert "criterion bomp\n oracle:k=1 A (1, %)\n ebicr B (2, %)\n oracle B (2, %)\n" in text
    assert f"block pairs A B C\n 3 4 x x x true\n 7 3 . x x true\n {extra} 1 . . x\n" in text
    assert "All 4 pairs select: 3\nMost also select: 7\nSelection B is the file's true" in text
    votes = [(vote["block"], vote["pairs"]) for vote in cli.json(*words)["votes"]]
    assert votes == [(3, 4), (7, 3), (extra, 1)]


def test_a_strangers_path_is_computed_once(cli, arrays):
    calls = []

    @msel.register
    class InOrder:
        name = "inorder"

        def generate(self, problem, max_blocks):
            print("a stray line")
            calls.append(max_blocks)
            return msel.ModelPath.from_supports(problem, map(range, range(max_blocks + 1)))

    found = cli.json(
        "compare", "data.npz", *(f"--criterion={c}" for c in ("ebicr", "ebic", "grrt"))
    )
    assert len(calls) == 1
    assert [cell["blocks"] for cell in found["results"][-3:]] == [list(range(8))] * 3


def test_what_cannot_apply_is_skipped_with_its_reason(cli, arrays):
    criterion("picky", raising(msel.NotApplicable("it needs one response; drop the others.")))

    @msel.register
    @dataclass(frozen=True)
    class Needy:
        name = "needy"
        price: float

        def choose(self, path):
            return msel.Choice.lowest(c.rss + self.price * c.rank for c in path.candidates)

    text = cli("compare", "data.npz", "--path", "bomp").stdout
    assert re.search(r"picky +skipped\n +needy +skipped", text)
    assert re.search(r"Skipped: .*'picky'.*one response.*\nSkipped: .*needy:price=VALUE", text)
    assert cli.json("compare", "data.npz", "--criterion", "picky")["agreed"] == []


@pytest.mark.parametrize("error", [ZeroDivisionError("oops"), SystemExit("oops")])
def test_a_failure_does_not_lose_the_rest(cli, arrays, error):
    criterion("bad", raising(error))
    msel.register(type("Lost", (), {"name": "lost", "generate": raising(error)}))
    words = ("compare", "data.npz", "--path=lost", "--path=bomp", "--criterion=bad")
    result = cli(*words, "--criterion=ebicr", status=1)
    assert re.search(r"bad +failed +failed\n +ebicr +failed +A \(2, ", result.stdout)
    assert re.fullmatch(r"Error: .*'lost'.*oops.*'bad'.*oops.*\n", result.stderr)
    found = cli.json(*words, "--criterion=ebicr", status=1)
    assert [cell["blocks"] for cell in found["results"]] == [None, None, None, [3, 7]]


def test_a_warning_is_given_once_for_all_pairs(cli, arrays):
    words = ("--path=bomp", "--path=blasso", "--criterion=ebicr", "--max-blocks=99")
    (line,) = cli("compare", "data.npz", *words).stderr.splitlines()
    assert line.startswith("Warning (clipped) for bomp + ebicr and 1 other pair: ")


@pytest.mark.parametrize(
    ("option", "message"), [("--criterion=ebicrr", "'ebicr'"), ("--min-blocks=99", "at most 12")]
)
def test_bad_usage_is_an_error_not_a_skip(cli, arrays, option, message):
    assert message in cli.error("compare", "data.npz", option)
