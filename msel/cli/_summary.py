"""A `Selection` as ``msel select`` prints it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from msel._results.plot import block_norms
from msel._results.selection import Selection, _spec
from msel.cli._render import Row, count, labels, percent, say, show_table

MOST_BLOCKS, MOST_COLUMNS, MOST_CANDIDATES, MOST_RIVALS = 20, 24, 16, 5


def show_selection(result: Selection) -> None:
    problem = result.problem
    methods = f"{_spec(result.path.generator)} + {_spec(result.criterion)}"
    unit = "column" if problem.structure in ("SMV", "MMV") else "block"
    among = count(problem.n_blocks, f"other {unit}" if result.kept else unit)
    say()
    if result.blocks:
        chosen = labels(problem, result.blocks, 10 * MOST_BLOCKS)
        say(f"{methods} selects {len(result.blocks):,} of {among}: {chosen}", "bold")
        whole = "the variance" if problem.intercept else "the sum of squares of Y"
        whole += " that the kept blocks leave" if result.kept else ""
        exact = result.path.candidates[result.index].exact
        say("The fit is exact." if exact else f"Explained: {percent(result.explained)} of {whole}")
    else:
        say(f"{methods} selects none of the {among}.", "bold")
    if problem.support is not None:
        say(_against_truth(result))
    if result.blocks or result.kept or result.inclusion:
        say()
        _show_blocks(result)
    say()
    _show_path(result)


def _against_truth(result: Selection) -> str:
    truth = set(result.problem.support or ()) - set(result.kept)
    faults = {"missed": truth - set(result.blocks), "false": set(result.blocks) - truth}
    if not any(faults.values()):
        return "This is exactly the file's true support."
    found = f"{len(truth) - len(faults['missed'])} of {len(truth)} found"
    parts = [f"{word}: {labels(result.problem, sorted(b))}" for word, b in faults.items() if b]
    return f"Against the file's true support: {'; '.join([found, *parts])}"


def _number(value: Any) -> str:
    return f"{value:.3g}" if np.iscomplexobj(value) else f"{value:.4g}"


def _show_blocks(result: Selection) -> None:
    """The fitted blocks, strongest first, and the likeliest of those that were left out."""
    problem, inclusion, norms = result.problem, result.inclusion or {}, block_norms(result)
    fitted = sorted(norms, key=lambda block: -norms[block])
    rivals = [b for b, p in inclusion.items() if b not in norms and p >= 0.01][:MOST_RIVALS]
    named = any(problem.label(block) != str(block) for block in fitted + rivals)
    one_response = problem.Y.shape[1] == 1
    # A factor's levels, and other named columns, are listed where there is room.
    itemized = one_response and problem.data.layout.names is not None
    itemized = itemized and len(problem.block_columns(fitted)) <= MOST_COLUMNS

    def aside(label: str, value: Any) -> Row:
        return ["", label, "", _number(np.ravel(value)[0]), "", "", ""], ""

    def describe(block: int) -> Iterator[Row]:
        columns, used = problem.block_columns([block]), block in norms
        single = used and one_response and len(columns) == 1
        cells = [
            str(block),
            problem.label(block) if named else "",
            str(len(columns)) if problem.structure.startswith("B") else "",
            _number(result.coef[columns].item()) if single else "",
            _number(norms[block]) if used else "",
            percent(inclusion[block]) if block in inclusion else "",
            "kept" if block in result.kept else "" if used else "not selected",
        ]
        yield cells, "" if used else "dim"
        for column in columns if used and itemized and not single else ():
            yield aside(f"  {problem.data.layout.name(column)}", result.coef[column])

    rows = [row for block in fitted[:MOST_BLOCKS] for row in describe(block)]
    if problem.intercept and any(cells[3] for cells, _ in rows):
        rows.append(aside("(intercept)", result.intercept))
    rows += [row for block in rivals for row in describe(block)]
    headers = ("block", "label", "columns", "coefficient", "RMS effect", "probability", "")
    show_table(headers, rows, left=(1, 6))
    if len(fitted) > MOST_BLOCKS:
        say(
            f"  and {count(len(fitted) - MOST_BLOCKS, 'weaker block')}; --out saves them all", "dim"
        )


def _show_path(result: Selection) -> None:
    problem, candidates, at = result.problem, result.path.candidates, result.index
    last = len(candidates) - 1
    shown = list(range(last + 1))
    if len(shown) > MOST_CANDIDATES:
        shown = [i for i in shown if i <= 5 or abs(i - at) <= 3 or i == last]
    texts = _score_texts([result.scores[i] for i in shown])
    rows: list[Row] = []
    for i, score in zip(shown, texts, strict=True):
        if i and i - 1 not in shown:
            rows.append((["...", "", "", "", ""], "dim"))
        now, before = set(candidates[i].blocks), set(candidates[i - 1].blocks if i else ())
        most = 2 if now - before and before - now else 3
        steps = [
            f"{sign} {labels(problem, problem.free[sorted(blocks)], most)}"
            for sign, blocks in (("+", now - before), ("-", before - now))
            if blocks
        ]
        explained = percent(max(0.0, 1 - candidates[i].rss / problem.null_rss))
        cells = [str(len(now)), "  ".join(steps) or "(empty)", explained, score]
        rows.append(([*cells, "<- chosen"], "bold green") if i == at else ([*cells, ""], ""))
    show_table(("size", "step", "explained", "score", ""), rows, left=(1,))
    if len(shown) <= last:
        say(f"  {len(shown)} of {last + 1} candidates; --json lists them all", "dim")
    allowed = [
        score
        for c, score in zip(candidates, result.scores, strict=True)
        if score is not None and len(c.blocks) >= result.min_blocks
    ]
    if allowed and result.scores[at] != min(allowed) and not candidates[at].exact:
        name = _spec(result.criterion).partition(":")[0]
        say(f"  {name} does not simply take the lowest score; see msel plugins show {name}", "dim")


def _score_texts(scores: list[float | None]) -> list[str]:
    """Fixed decimals for information criteria, and significant digits for probabilities."""
    sizes = [abs(score) for score in scores if score is not None]
    form = ".2f" if sizes and np.median(sizes) >= 10 and max(sizes) < 1e9 else ".4g"
    if form == ".2f" and any(0 < size < 0.05 for size in sizes):
        form = ".4g"
    return ["-" if score is None else format(score, form) for score in scores]
