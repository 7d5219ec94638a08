"""The results of ``msel compare`` as a grid, and what they have in common."""

from collections import Counter
from typing import TYPE_CHECKING, Any

from msel._errors import listing
from msel.cli._render import Row, count, labels, percent, say, show_table, tell

if TYPE_CHECKING:
    from msel import Problem

Cell = dict[str, Any]  # an entry of the JSON's "results"
Blocks = tuple[int, ...]
MOST_LABELS = 12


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


def _letter(number: int) -> str:
    """A, B, … Z, AA, AB, …"""
    return (_letter(number // 26 - 1) if number >= 26 else "") + chr(ord("A") + number % 26)


def show_comparison(problem: "Problem", cells: list[Cell]) -> None:
    ran = [cell for cell in cells if cell["status"] == "ok"]
    answers = Counter(tuple(cell["blocks"]) for cell in ran)
    ranked = sorted(answers, key=lambda blocks: (len(blocks), -answers[blocks], blocks))
    letters = {blocks: _letter(i) for i, blocks in enumerate(ranked)}

    def text(cell: Cell) -> str:
        if cell["status"] != "ok":
            return str(cell["status"])
        mark = " !" if cell["warnings"] else ""
        return f"{letters[tuple(cell['blocks'])]} ({len(cell['blocks'])}){mark}"

    grid: dict[str, list[str]] = {}
    for cell in cells:
        grid.setdefault(cell["criterion"], []).append(text(cell))
    paths = list(dict.fromkeys(cell["path"] for cell in cells))
    say()
    rows: list[Row] = [([criterion, *texts], "") for criterion, texts in grid.items()]
    show_table(["criterion", *paths], rows, left=range(len(paths) + 1))
    if ran:
        _show_selections(problem, ran, letters)
    for reason in dict.fromkeys(cell["reason"] for cell in cells if cell["status"] == "skipped"):
        say(f"Skipped: {reason}")


def _show_selections(problem: "Problem", ran: list[Cell], letters: dict[Blocks, str]) -> None:
    answers, common = Counter(tuple(cell["blocks"]) for cell in ran), agreement(problem, ran)
    warned = "; ! marks a warning" if any(cell["warnings"] for cell in ran) else ""
    say(f"  Each cell is a selection below (its number of blocks){warned}.", "dim")
    say()

    explained = {tuple(cell["blocks"]): cell["explained"] for cell in ran}
    order = {vote["block"]: i for i, vote in enumerate(common["votes"])}
    rows = []
    for blocks in letters:
        described = _describe(problem, sorted(blocks, key=order.__getitem__), letters)
        share = percent(explained[blocks])
        rows.append(
            ([letters[blocks], str(answers[blocks]), share, _truth(problem, blocks), described], "")
        )
    show_table(["", "pairs", "explained", "true support", "blocks"], rows, left=(0, 3, 4))
    say()
    _show_agreement(problem, common, len(ran))


def _describe(problem: "Problem", blocks: list[int], letters: dict[Blocks, str]) -> str:
    """A selection by its labels, or as the largest one that it holds, plus the rest."""
    base = max((b for b in letters if set(b) < set(blocks)), key=len, default=())
    if len(base) < 2:
        return labels(problem, blocks, MOST_LABELS)
    rest = [block for block in blocks if block not in base]
    return f"{letters[base]} + {labels(problem, rest, MOST_LABELS // 2)}"


def _truth(problem: "Problem", blocks: Blocks) -> str:
    if problem.support is None:
        return ""
    truth = set(problem.support) - set(problem.kept)
    faults = {"missed": len(truth - set(blocks)), "false": len(set(blocks) - truth)}
    return ", ".join(f"{n} {word}" for word, n in faults.items() if n) or "exact"


def _show_agreement(problem: "Problem", common: dict[str, Any], pairs: int) -> None:
    if common["agreed"]:
        who = "The one pair selects" if pairs == 1 else f"All {pairs} pairs select"
        say(f"{who}: {labels(problem, common['agreed'], 200)}", "bold")
    elif common["votes"]:
        say(f"No block is selected by all {count(pairs, 'pair')}.", "bold")
    else:
        say("No pair selects any block.", "bold")
    most = [
        f"{v['label']} ({v['pairs']})" for v in common["votes"] if pairs / 2 < v["pairs"] < pairs
    ]
    if most:
        say(f"More than half select: {listing(most, 20)}")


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
