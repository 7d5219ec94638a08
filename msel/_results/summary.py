"""A selection in words and tables: the data, the verdict, the blocks, the sets and the path."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from msel._base.errors import argument, in_shell, listing
from msel._base.text import count, percent
from msel._model.dictionary import Component
from msel._model.problem import Problem
from msel._numerics.arrays import energy
from msel._plugins.registry import spec_of
from msel._results import coefficients
from msel._results.coefficients import built, response_names
from msel._results.document import Item, Line, Row, Section, TextTable

if TYPE_CHECKING:
    from msel._results.selection import Selection

MAX_CANDIDATES = 16  # of a path that is listed whole
MAX_MEMBERS = 6  # of a credible set
MAX_LEVELS = 12  # columns of one block that are listed beneath it
MAX_RESPONSES = 3  # that get a column of estimates each
MAX_VALUES = 3  # of an amplitude or a phase in one cell
MAX_RIVALS = 5  # blocks that were not selected, but are named
MIN_RIVAL = 0.01  # the probability from which such a block is worth naming
ROUNDING = 1e-11  # a standard error this small, beside its estimate, is that of an exact fit


def _labels(problem: Problem, blocks: Iterable[int], most: int = 12) -> str:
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
        traits.append(f"kept: {_labels(problem, problem.kept)}")
    return [Line(f"{source}: {shape_of(problem, problems)}"), Line("; ".join(traits))]


def methods_of(result: Selection) -> str:
    return f"{spec_of(result.path.generator)} + {spec_of(result.criterion)}"


def about_selection(result: Selection) -> list[Section]:
    noise = [Line(f"Noise model: {result.noise.name}"), *map(Item, result.noise.findings)]
    first = [_verdict(result), noise if result.noise.findings else []]
    return [*first, *_block_tables(result), _sets(result), _path(result)]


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
            messages = raised.setdefault((f"Warning ({warning.code})", ""), {})
            messages.setdefault(name, warning.message)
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


def _against_truth(result: Selection) -> str:
    truth = set(result.problem.support or ()) - set(result.kept)
    faults = {"missed": truth - set(result.blocks), "false": set(result.blocks) - truth}
    whose = "the file's" if in_shell() else "the"
    if not any(faults.values()):
        return f"This is exactly {whose} true support."
    found = f"{len(truth) - len(faults['missed'])} of {len(truth)} found"
    parts = [f"{word}: {_labels(result.problem, sorted(b))}" for word, b in faults.items() if b]
    return f"Against {whose} true support: {'; '.join([found, *parts])}"


def _block_tables(result: Selection) -> list[Section]:
    """The table of a dictionary's components, that of the user's blocks, and their footnotes."""
    problem, layout = result.problem, result.problem.data.layout
    effects, inclusion = coefficients.block_effects(result), result.inclusion or {}
    rivals = {b: percent(p) for b, p in inclusion.items() if p >= MIN_RIVAL and b not in effects}
    # The cells under "effect" and "probability", the strongest block first.
    ends = {
        b: [_number(effects[b]), percent(inclusion[b]) if b in inclusion else ""]
        for b in sorted(effects, key=lambda b: -effects[b])
    }
    components = _component_table(result, ends)
    own = [block for block in ends if built(problem, block) is None]
    # Coefficients are listed if they are few enough, and have names to list them by.
    most = 1 if layout.names is None else MAX_LEVELS
    listed = [b for b in own if layout.sizes[b] <= most]
    listed = listed if len(response_names(result)) <= MAX_RESPONSES else []
    titles, numbers = _estimate_cells(result) if listed else ([], {})
    blocked = layout.sizes.max() > 1

    rows: list[Row] = []
    for block in own:
        columns = problem.block_columns([block]).tolist()
        alone = block in listed and len(columns) == 1
        size = str(layout.sizes[block]) if blocked and block not in listed else ""
        cells = numbers[columns[0]] if alone else [""] * len(titles)
        kept = "kept" if block in result.kept else ""
        rows.append(([problem.label(block), size, *cells, *ends[block], kept], ""))
        if block in listed and not alone:
            rows += [([f"  {layout.name(c)}", "", *numbers[c]], "") for c in columns]
    if problem.intercept and listed:
        rows.append((["(intercept)", "", *numbers[-1]], ""))

    beneath = []
    if rivals and (listed or components):  # the rows are too long for the words "not selected"
        named = (f"{problem.label(block)} ({chance})" for block, chance in rivals.items())
        beneath = [Line(f"Not selected, but possible: {listing(named, MAX_RIVALS)}")]
    else:
        for block, chance in list(rivals.items())[:MAX_RIVALS]:
            size = str(layout.sizes[block]) if blocked else ""
            rows.append(([problem.label(block), size, "", chance, "not selected"], "dim"))
    if not rows and not components:
        return []
    headers = ["block", "columns", *titles, "effect", "probability", ""]
    spare = [i for i, title in enumerate(headers) if title in ("std. error", "effect")]
    table = [TextTable(headers, rows, left=(0, len(headers) - 1), spare=spare)] if rows else []
    return [components, table, beneath + _by_input(result), _footnotes(result, own, listed)]


def _component_table(result: Selection, ends: dict[int, list[str]]) -> Section:
    """A row for each built block among those of ``ends``, which holds the rows' last cells."""
    chosen = {b: c for b in ends if (c := built(result.problem, b)) is not None}
    if not chosen:
        return []
    found = {block: coefficients.measures(component) for block, component in chosen.items()}
    names = list(dict.fromkeys(name for each in found.values() for name in each))
    rows: list[Row] = []
    for block, component in chosen.items():
        # A default label would only repeat the parameters.
        plain = Component(component.kind, component.inputs, component.parameters).label
        repeats = component.parameters and component.label == plain
        cells = [_measure(*found[block][name]) if name in found[block] else "" for name in names]
        rows.append(([component.kind if repeats else component.label, *cells, *ends[block]], ""))
    headers = ("component", *names, "effect", "probability")
    table = TextTable(headers, rows, left=(0,), spare=[len(names) + 1])
    if any("±" in cell for cells, _ in rows for cell in cells[1:]):
        return [table, Line("A number after ± is a standard error.", "dim")]
    return [table]


def _measure(values: Any, errors: Any) -> str:
    """A component's value with its standard error, or the first few of several values."""
    if np.size(values) > 1:
        more = ", …" if len(values) > MAX_VALUES else ""
        return ", ".join(f"{value:.3g}" for value in values[:MAX_VALUES]) + more
    value, error = np.ravel(values).item(), np.ravel(errors).item() or 0
    if not (ROUNDING * abs(value) < error < math.inf):
        return f"{value:.6g}"
    return " ± ".join(_rounded(value, error, value - error, value + error)[:2])


def _by_input(result: Selection) -> list[Line]:
    """The probability that each of the user's columns is in some term. Runs have too many."""
    ranked = sorted((result.input_inclusion or {}).items(), key=lambda item: -item[1])
    shown = [f"{name} ({percent(p)})" for name, p in ranked if p >= MIN_RIVAL]
    if not shown or any(component.kind == "run" for component in result.components):
        return []
    return [Line(f"Probability that a column matters in any way: {listing(shown, 20)}")]


def _estimate_cells(result: Selection) -> tuple[list[str], dict[int, list[str]]]:
    """Titles, and each column's cells: three for one response, or else one for each response."""
    names, family, cells = response_names(result), result.problem.family, {}
    for column, responses in coefficients.estimates(result).items():
        texts = [_rounded(*numbers) for numbers in responses]
        if len(names) == 1:
            cells[column] = list(texts[0])
        else:
            cells[column] = [f"{value} ({error})" if error else value for value, error, _ in texts]
        if family:
            ratios = np.exp(np.clip([estimate for estimate, *_ in responses], -700, 700))
            cells[column].append(", ".join(map(_number, ratios)) if column >= 0 else "")
    ratio = [family.ratio + "s" * (len(names) > 1)] if family else []
    if len(names) == 1:
        return ["estimate", "std. error", "95% interval", *ratio], cells
    named = result.problem.data.response_names or family
    return [*(name if named else f"response {name}" for name in names), *ratio], cells


def _number(value: Any) -> str:
    """Four digits, and no exponent for an amount such as 125,000."""
    if np.iscomplexobj(value):
        return f"{value:.3g}"
    return f"{value:,.0f}" if 9999.5 <= abs(value) < 1e12 else f"{value:.4g}"


def _rounded(estimate: Any, error: float, low: Any, high: Any) -> tuple[str, str, str]:
    """The estimate, its error and its interval, all to the place of the error's second digit."""
    if not error > ROUNDING * abs(estimate):  # also NaN, for a coefficient held at zero
        return _number(estimate), "", ""
    if np.iscomplexobj(estimate):
        return _number(estimate), f"{error:.2g}", ""
    places, size = 1 - math.floor(math.log10(error)), max(abs(low), abs(high))
    if 1e-4 <= size <= 1e12:
        form = error_form = f",.{max(places, 0)}f"
    else:
        form, error_form = f".{max(math.floor(math.log10(size)) + places, 1)}e", ".1e"
    return format(estimate, form), format(error, error_form), f"{low:{form}} to {high:{form}}"


def _footnotes(result: Selection, fitted: list[int], listed: list[int]) -> list[Line]:
    problem, notes = result.problem, []
    names = problem.data.response_names
    if result.blocks or result.kept:
        moved = names[0] if len(names) == 1 else "Y"
        if problem.family is not None:
            moved = "the log-odds" if result.classes else "the logarithm of the mean"
        notes.append(f"effect: how far the block moves {moved} in a typical row.")
    if listed and (classes := result.classes):
        each = repr(classes[1]) if len(classes) == 2 else "each class"
        notes.append(f"The estimates are log-odds of {each} against {classes[0]!r}.")
    if result.inclusion:
        notes.append("probability: that the block matters, given the data.")
    if listed and result.estimate != "refit":
        notes.append("The estimates are those of least squares on these blocks.")
    if problem.intercept and any(_is_factor(result, block) for block in listed):
        notes.append("A factor's levels are measured from their centre: read their differences.")
    if listed and not result.path.candidates[result.index].exact:
        if (alone := len(response_names(result)) == 1) and not problem.is_complex:
            notes.append(coefficients.CAUTION)
        else:
            where = "" if alone else " (in brackets)"
            notes.append(f"The standard errors{where} ignore the selection, and are too small.")
    if len(listed) < len(fitted):
        notes.append(f"{'--out FILE.csv' if in_shell() else 'table()'} gives every coefficient.")
    return [Line(note, "dim") for note in notes]


def _is_factor(result: Selection, block: int) -> bool:
    layout = result.problem.data.layout
    names = [layout.name(column) for column in layout.columns([block])]
    return len(names) > 1 and all(name.startswith(f"{layout.label(block)}=") for name in names)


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
    return [
        TextTable(("credible set", "probability", "purity"), rows, left=(0,)),
        Line(legend, "dim"),
    ]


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
            f"{sign} {_labels(problem, problem.user_blocks(sorted(blocks)), most)}"
            for sign, blocks in (("+", now - before), ("-", before - now))
            if blocks
        ]
        if i and i == last == at and result.scores[at] is None and len(now ^ before) > 1:
            steps = ["(the criterion's own)"]
        explained = percent(max(0.0, 1 - candidates[i].rss / problem.null_rss))
        cells = [str(len(now)), "  ".join(steps) or "(empty)", explained, score]
        rows.append(([*cells, "<- chosen"], "bold green") if i == at else (cells, ""))
    table = TextTable(("size", "step", "explained", "score", ""), rows, left=(1,))
    lines: list[Line | TextTable] = [Line("The models that were compared:"), table]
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
