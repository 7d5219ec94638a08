"""A selection in words: the data, the verdict, the credible sets and the path."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING

import numpy as np

from msel._base.arguments import argument, in_shell
from msel._base.errors import listing
from msel._base.text import count, percent
from msel._model.problem import Problem
from msel._numerics.arrays import energy
from msel._results.block_table import block_table
from msel._results.document import Item, Line, Row, Section, Table
from msel._results.record import spec_of

if TYPE_CHECKING:
    from msel._results.selection import Selection

MAX_CANDIDATES, MAX_MEMBERS = 16, 6


def labels(problem: Problem, blocks: Iterable[int], most: int = 12) -> str:
    return listing(map(problem.label, blocks), most) or "none"


def shape_of(problem: Problem, problems: int | None = None) -> str:
    """As in "80 rows, 24 columns in 12 blocks of 2, 2 responses"; of one of many ``problems``."""
    (rows, columns), data = problem.shape, problem.data
    shape, sizes = f"{count(rows, 'row')}, {count(columns, 'column')}", data.layout.sizes
    if sizes.max() > 1:
        span = " to ".join(map(str, sorted({sizes.min(), sizes.max()})))
        shape += f" in {count(len(sizes), 'block')} of {span}"
    responses = count(data.Y.shape[1], "response")
    if problems is not None:
        return f"{shape}, {count(problems, 'problem')} of {responses}"
    names = f" ({listing(data.response_names, 4)})" if data.response_names else ""
    return f"{shape}, {responses}{names}"


def about_data(problem: Problem, source: str = "Data", problems: int | None = None) -> Section:
    """The data's shape, and what every model holds."""
    problem = problem.base
    data = problem.data
    traits = ["With an intercept" if problem.intercept else "No intercept"]
    if problem.is_complex:
        traits.append("complex")
    if problem.family is not None:
        classes = f" ({listing(map(str, data.classes), 6)})" if data.classes else ""
        traits.append(problem.family.name + classes)
    if data.offset is not None:
        traits.append("an offset")
    if data.weights is not None:
        traits.append("weighted rows")
    if data.covariance is not None:
        traits.append("known covariance")
    if data.coding is not None and data.coding.levels:
        traits.append(f"factors: {listing(data.coding.levels, 8)}")
    if problem.kept:
        traits.append(f"kept: {labels(problem, problem.kept)}")
    return [Line(f"{source}: {shape_of(problem, problems)}"), Line("; ".join(traits))]


def methods_of(result: Selection) -> str:
    return f"{spec_of(result.path.generator)} + {spec_of(result.criterion)}"


def about_selection(result: Selection) -> list[Section]:
    return [_verdict(result), _noise(result), *block_table(result), _sets(result), _path(result)]


def remarks(result: Selection) -> Section:
    """The notes and the warnings, which the command line prints on standard error instead."""
    return [Line(f"Note: {note}") for note in result.notes] + [
        Line(f"Warning ({warning.code}): {warning.message}", "yellow")
        for warning in result.warnings
    ]


def shared_remarks(
    named: Iterable[tuple[str, Selection]], noun: str, known: Collection[str] = ()
) -> list[tuple[str, str]]:
    """The notes beyond ``known`` and the warnings of many results, each a ``noun``, kind by kind.

    Each kind gets a heading that says who raised it, and the message of the first that did.
    """
    raised: dict[tuple[str, str], dict[str, str]] = {}
    for name, result in named:
        for note in result.notes:
            if note not in known:  # notes are of one kind if only numbers and this name differ
                kind = re.sub(r"[\d.,]+", "", note.replace(repr(name), ""))
                raised.setdefault(("Note", kind), {}).setdefault(name, note)
        for warning in result.warnings:
            raised.setdefault((f"Warning ({warning.code})", ""), {}).setdefault(
                name, warning.message
            )
    found = []
    for (kind, _), messages in raised.items():
        first, *others = messages
        who = first + (f" and {count(len(others), f'other {noun}')}" if others else "")
        found.append((f"{kind} for {who}", messages[first]))
    return found


def _verdict(result: Selection) -> Section:
    problem, methods = result.problem, methods_of(result)
    unit = "block" if problem.data.layout.sizes.max() > 1 else "column"
    among = count(problem.n_blocks, f"other {unit}" if result.kept else unit)
    if problem.expansion is not None:
        among = f"the {count(problem.n_blocks, 'block')} on offer"
    if result.blocks:
        chosen = ", ".join(result.labels)
        lines = [
            Line(f"{methods} selects {len(result.blocks):,} of {among}: {chosen}", "bold"),
            Line(_explained(result)),
        ]
    else:
        lines = [Line(f"{methods} selects none of the {among.removeprefix('the ')}.", "bold")]
    if result.estimate != "refit":
        every = ", to which every column adds" if problem.expansion is None else ""
        lines.append(Line(f"Predictions use the posterior mean{every}."))
    return lines + ([] if problem.support is None else [Line(_against_truth(result))])


def _explained(result: Selection) -> str:
    problem = result.problem
    has_noise_model = result.noise.whitening is not None or result.noise.scales is not None
    if result.path.candidates[result.index].exact:
        return f"The fit is exact{' under the noise model' if has_noise_model else ''}."
    whole = "the variance" if problem.intercept else "the sum of squares of Y"
    whole = whole if problem.family is None else "the deviance"
    whole += " that the kept blocks leave" if result.kept else ""
    share = f"Explained: {percent(result.explained)} of {whole}"
    if not has_noise_model:
        return share
    left = energy(problem.plain.whitening.apply(result.refit.residuals)) / problem.plain.null_rss
    return f"{share} under the noise model, and {percent(max(0.0, 1 - left))} as measured"


def _noise(result: Selection) -> Section:
    if not result.noise.findings:
        return []
    return [Line(f"Noise model: {result.noise.name}"), *map(Item, result.noise.findings)]


def _against_truth(result: Selection) -> str:
    truth = set(result.problem.support or ()) - set(result.kept)
    faults = {"missed": truth - set(result.blocks), "false": set(result.blocks) - truth}
    whose = "the file's" if in_shell() else "the"
    if not any(faults.values()):
        return f"This is exactly {whose} true support."
    found = f"{len(truth) - len(faults['missed'])} of {len(truth)} found"
    parts = [f"{word}: {labels(result.problem, sorted(b))}" for word, b in faults.items() if b]
    return f"Against {whose} true support: {'; '.join([found, *parts])}"


def _sets(result: Selection) -> Section:
    """The sets that say more than the block table: those of several blocks."""
    several = [found for found in result.sets or () if len(found.blocks) > 1]
    if not several:
        return []
    rows: list[Row] = [
        ([listing(s.labels, MAX_MEMBERS), percent(s.probability), f"{s.purity:.2f}"], "")
        for s in several
    ]
    legend = (
        "The data cannot tell the blocks of a set apart; the likeliest comes first. probability: "
        "that at least one of them matters. purity: the least correlation between two of them."
    )
    return [Table(("credible set", "probability", "purity"), rows, left=(0,)), Line(legend, "dim")]


def _path(result: Selection) -> Section:
    problem, candidates, at = result.problem, result.path.candidates, result.index
    last = len(candidates) - 1
    shown = list(range(last + 1))
    if len(shown) > MAX_CANDIDATES:
        shown = [i for i in shown if i <= 5 or abs(i - at) <= 3 or i == last]
    texts = _score_texts([result.scores[i] for i in shown])
    rows: list[Row] = []
    for i, score in zip(shown, texts, strict=True):
        if i and i - 1 not in shown:
            rows.append((["..."], "dim"))
        now, before = set(candidates[i].blocks), set(candidates[i - 1].blocks if i else ())
        most = 2 if now - before and before - now else 3
        steps = [
            f"{sign} {labels(problem, problem.user_blocks(sorted(blocks)), most)}"
            for sign, blocks in (("+", now - before), ("-", before - now))
            if blocks
        ]
        if i and i == last == at and result.scores[at] is None and len(now ^ before) > 1:
            steps = ["(the criterion's own)"]
        explained = percent(max(0.0, 1 - candidates[i].rss / problem.null_rss))
        cells = [str(len(now)), "  ".join(steps) or "(empty)", explained, score]
        rows.append(([*cells, "<- chosen"], "bold green") if i == at else (cells, ""))
    table = Table(("size", "step", "explained", "score", ""), rows, left=(1,))
    lines: list[Line | Table] = [Line("The models that were compared:"), table]
    if len(shown) <= last:
        whole = argument("json") if in_shell() else "path.candidates"
        lines.append(Line(f"{len(shown)} of {last + 1} candidates; {whole} lists them all", "dim"))
    allowed = [
        score
        for c, score in zip(candidates, result.scores, strict=True)
        if score is not None and len(c.blocks) >= result.min_blocks
    ]
    if allowed and result.scores[at] != min(allowed) and not candidates[at].exact:
        name = spec_of(result.criterion).partition(":")[0]
        lines.append(Line(f"The lowest score does not win; see msel plugins show {name}", "dim"))
    return lines


def _score_texts(scores: list[float | None]) -> list[str]:
    """Fixed decimals for information criteria, and significant digits for probabilities."""
    sizes = [abs(score) for score in scores if score is not None]
    form = ".2f" if sizes and np.median(sizes) >= 10 and max(sizes) < 1e9 else ".4g"
    if form == ".2f" and any(0 < size < 0.05 for size in sizes):
        form = ".4g"
    return [("-" if sizes else "") if score is None else format(score, form) for score in scores]
