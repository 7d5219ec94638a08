"""Whether the signal lies between the blocks of a design that samples a smooth formula."""

from collections.abc import Iterator

import numpy as np

import msel

MIN_COHERENCE = 0.1  # the share of energy in common, below which adjacent blocks are unrelated
# What four neighbours on each side leave of a block, over what one on each side leaves. It is
# about 1 for columns that are merely correlated, and falls towards 0 as a grid gets finer.
MAX_ROUGHNESS = 0.3
REACH = 4
WINDOW = 12  # blocks on each side of a chosen one; the spline's weights have faded by then
MAX_BLOCKS = 2000  # that are searched for components anywhere: a cap on effort
LEVEL = 0.002  # of the F-test that the positions are those of the grid


def check(selection: msel.Selection) -> Iterator[msel.Caveat]:
    problem, chosen = selection.problem, selection.path.candidates[selection.index]
    if problem.expansion is not None or not _is_sampled(problem.plain):
        return
    if (np.diff(sorted(chosen.blocks)) == 1).any():
        yield _warning("Adjacent blocks were chosen, as happens when a source lies between them")
        return
    found = _moved(problem, chosen) if chosen.blocks else None
    # The grid's error may have made some of the signal, or all of it, pass for noise.
    if not found and not (chosen.blocks and problem.whitening.is_diagonal):
        found = _moved(problem.plain, None)
    if found:
        yield found


def _moved(problem: msel.Problem, chosen: msel.Candidate | None) -> msel.Caveat | None:
    """The warning, if components near the ``chosen`` blocks, or anywhere, beat as many blocks."""
    near = np.arange(min(problem.n_blocks, MAX_BLOCKS))
    if chosen is not None:
        near = np.unique(np.add.outer(chosen.blocks, np.arange(-WINDOW, WINDOW + 1)))
        near = near[(near >= 0) & (near < problem.n_blocks)]
    size = int(problem.block_sizes[0])
    columns = problem.design().columns(near)
    free = msel.select(columns, problem.Y, block_size=size, dictionary="grid", duplicates="keep")
    places = np.interp([c.parameters["position"] for c in free.components], range(len(near)), near)
    if not (count := len(places)) or any(w.code == "no-signal" for w in free.warnings):
        return None
    rss = max(np.linalg.norm(free.residuals) ** 2, problem.rss_floor)
    fit = _on_grid(problem, places)
    if chosen is not None and len(chosen.blocks) <= count and chosen.rss < fit.rss:
        fit = chosen
    spare = (problem.effective_measurements - count * size) * problem.effective_responses - count
    if spare > 0 and msel.log_chance(min(rss / fit.rss, 1), spare, count) < np.log(LEVEL):
        fits = "component fits" if count == 1 else "components fit"
        return _warning(
            f"The signal lies between the blocks of A, where {count} {fits} it better than as many "
            "blocks do"
        )
    return None


def _warning(cause: str) -> msel.Caveat:
    return msel.Caveat(
        "off-grid",
        f"{cause}, so the number of chosen blocks may be wrong. Interpolate with "
        f"{msel.argument('dictionary', 'grid')}.",
    )


def _is_sampled(problem: msel.Problem) -> bool:
    """Whether the blocks change smoothly along A, judged at a few places."""
    design, sizes, middle = problem.design(), problem.block_sizes, problem.n_blocks // 2
    if middle <= REACH or not design.at_hand:
        return False
    # Most designs fail this first test, which costs two blocks.
    first, second = design.columns([middle]), design.columns([middle + 1])
    shared = np.linalg.norm(first.conj().T @ second) ** 2
    if shared < MIN_COHERENCE * sizes[middle] or sizes.min() < sizes.max():
        return False
    if problem.effective_measurements <= 2 * sizes[0]:
        return False

    def left(block: int, reach: int) -> float:
        own = design.columns([block])
        others = design.columns([b for b in range(block - reach, block + reach + 1) if b != block])
        return float(np.linalg.norm(own - others @ np.linalg.lstsq(others, own, 1e-10)[0]) ** 2)

    probes = np.linspace(REACH, problem.n_blocks - REACH - 1, 7).astype(int).tolist()
    return sum(left(b, REACH) < MAX_ROUGHNESS * left(b, 1) - 1e-20 for b in probes) > 3


def _on_grid(problem: msel.Problem, places: np.typing.NDArray[np.float64]) -> msel.Candidate:
    """The best support that single steps reach from the blocks nearest to ``places``."""
    projection = msel.Projection(problem)

    def fitted(support: set[int]) -> msel.Candidate:
        projection.move_to(support)
        return projection.candidate()

    best = fitted(set(np.round(places).astype(int).tolist()))
    while True:
        support = set(best.blocks)
        moves = [(b, b + step) for b in support for step in (-1, 1)]
        # Two places may have been rounded to one block, which frees another.
        freed = len(support) < len(places)
        rivals = [
            fitted((support if freed else support - {old}) | {new})
            for old, new in moves
            if 0 <= new < problem.n_blocks
        ]
        if (rival := min(rivals, key=lambda candidate: candidate.rss)).rss >= best.rss * (1 - 1e-9):
            return best
        best = rival
