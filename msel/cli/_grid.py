"""The results of ``msel compare`` as a grid, and what they have in common."""

from collections import Counter
from itertools import chain, repeat
from string import ascii_lowercase, ascii_uppercase
from typing import TYPE_CHECKING, Any

from msel.cli._render import Row, count, labels, percent, say, show_table, tell

if TYPE_CHECKING:
    from msel import Problem

Cell = dict[str, Any]  # an entry of the JSON's "results"
Blocks = tuple[int, ...]
LETTERS = ascii_uppercase + ascii_lowercase
MOST_BLOCKS = 20


def agreement(problem: "Problem", cells: list[Cell]) -> dict[str, Any]:
    """The blocks that every pair selects, and how many pairs select each block."""
    answers = [cell["blocks"] for cell in cells if cell["status"] == "ok"]
    votes = Counter(block for blocks in answers for block in blocks)
    ranked = sorted(votes, key=lambda block: (-votes[block], block))
    agreed = [block for block in ranked if votes[block] == len(answers)]
    return {
        "agreed": agreed,
        "agreed_labels": [problem.label(block) for block in agreed],
        "votes": [{"block": b, "label": problem.label(b), "pairs": votes[b]} for b in ranked],
    }


def show_comparison(problem: "Problem", cells: list[Cell]) -> None:
    """The grid of pairs, the blocks of each distinct selection, and what the pairs agree on."""
    ran = [cell for cell in cells if cell["status"] == "ok"]
    answers = sorted({tuple(cell["blocks"]) for cell in ran}, key=lambda b: (len(b), b))
    letters = dict(zip(answers, chain(LETTERS, repeat("?")), strict=False))

    def text(cell: Cell) -> str:
        if cell["status"] != "ok":
            return str(cell["status"])
        blocks, mark = tuple(cell["blocks"]), " !" if cell["warnings"] else ""
        return f"{letters[blocks]} ({len(blocks)}, {percent(cell['explained'])}){mark}"

    grid: dict[str, list[str]] = {}
    for cell in cells:
        grid.setdefault(cell["criterion"], []).append(text(cell))
    paths = list(dict.fromkeys(cell["path"] for cell in cells))
    say()
    rows: list[Row] = [([criterion, *texts], "") for criterion, texts in grid.items()]
    show_table(["criterion", *paths], rows, left=range(len(paths) + 1))
    if ran:
        warned = "; ! marks a warning" if any(cell["warnings"] for cell in ran) else ""
        say(f"  A letter names a selection (blocks, share explained){warned}.", "dim")
        common = agreement(problem, ran)
        _show_members(problem, {vote["block"]: vote["pairs"] for vote in common["votes"]}, letters)
        say()
        _show_agreement(problem, common, len(ran))
    if ran and problem.support is not None:
        exact = letters.get(tuple(b for b in problem.support if b not in problem.kept))
        say(f"{f'Selection {exact}' if exact else 'No selection'} is the file's true support.")
    for reason in dict.fromkeys(cell["reason"] for cell in cells if cell["status"] == "skipped"):
        say(f"Skipped: {reason}")


def _show_members(problem: "Problem", votes: dict[int, int], letters: dict[Blocks, str]) -> None:
    """A row for each block, the most selected first, and a column for each selection."""
    truth = [block for block in problem.support or () if block not in problem.kept]
    blocks = list(dict.fromkeys([*votes, *truth]))
    gap = " " if len(letters) <= 24 else ""
    rows: list[Row] = []
    for block in blocks[:MOST_BLOCKS]:
        marks = gap.join("x" if block in answer else "." for answer in letters)
        true = "true" if block in truth else ""
        rows.append(([problem.label(block), str(votes.get(block, 0)), marks, true], ""))
    if rows:
        say()
        show_table(["block", "pairs", gap.join(letters.values()), ""], rows, left=(0,))
    if len(blocks) > MOST_BLOCKS:
        say(f"  and {count(len(blocks) - MOST_BLOCKS, 'more block')}; --json lists them all", "dim")


def _show_agreement(problem: "Problem", common: dict[str, Any], pairs: int) -> None:
    if common["agreed"]:
        who = "The one pair selects" if pairs == 1 else f"All {pairs} pairs select"
        say(f"{who}: {labels(problem, common['agreed'], 200)}", "bold")
    elif common["votes"]:
        say(f"No block is selected by all {count(pairs, 'pair')}.", "bold")
    else:
        say("No pair selects any block.", "bold")
    if most := [vote["block"] for vote in common["votes"] if pairs / 2 < vote["pairs"] < pairs]:
        say(f"Most {'also ' if common['agreed'] else ''}select: {labels(problem, most, 20)}")


def show_warnings(cells: list[Cell]) -> None:
    """Each code once, with the pairs that raise it and the first of their messages."""
    raised: dict[str, dict[str, str]] = {}
    for cell in cells:
        for warning in cell["warnings"]:
            pair = f"{cell['path']} + {cell['criterion']}"
            raised.setdefault(warning["code"], {}).setdefault(pair, warning["message"])
    for code, messages in raised.items():
        first, *others = messages
        who = first + (f" and {count(len(others), 'other pair')}" if others else "")
        tell(f"Warning ({code}) for {who}", messages[first])
