"""Many problems, tall data, files and operators, beside their peers."""

import tempfile
from pathlib import Path

import numpy as np
from speed_tools import draw, draw_many, draw_transform, faster, in_new_process, most_resident, race

import msel


def each():
    from sklearn.linear_model import orthogonal_mp

    A, Y, _ = draw_many(128, 512, 1, 1, 5, 5000)
    Y = Y[:, 0]
    loop = {m: msel.select(A, Y[:, m], max_blocks=12) for m in range(0, 5000, 50)}

    def ours():
        results = msel.select_each(A, Y, max_blocks=12)
        return results, results.blocks, results.coef

    def check(found, peer):
        results, blocks, coef = found
        for m, expected in loop.items():
            assert blocks[m] == expected.blocks
            assert results[m].path.candidates[-1].blocks == tuple(np.flatnonzero(peer[:, m]))
            np.testing.assert_allclose(coef[:, m], expected.coef)

    timing = race(ours, lambda: orthogonal_mp(A, Y, n_nonzero_coefs=12, precompute=True), check, 3)
    yield faster("select_each, 5000 problems, beside scikit-learn", timing, 10)


def each_blocks():
    from abess import MultiTaskRegression

    A, Y, supports = draw_many(150, 1000, 5, 10, 4, 500)
    groups, apart = np.arange(1000) // 10, np.moveaxis(Y, -1, 0).copy()
    peer = MultiTaskRegression(support_size=range(8), group=groups, fit_intercept=False, thread=2)
    loop = tuple(msel.select(A, one, block_size=10, max_blocks=7).blocks for one in apart)
    assert np.mean([a == b for a, b in zip(loop, supports, strict=True)]) > 0.95

    def ours():
        results = msel.select_each(A, Y, block_size=10, max_blocks=7)
        return results.blocks, results.coef

    def check(found, _):
        assert found[0] == loop

    timing = race(ours, lambda: [peer.fit(A, one).coef_ for one in apart], check, 3)
    yield faster("select_each, 500 problems of the paper's size, beside abess", timing, 25)


def tall():
    A, Y, support = draw(200_000, 60, 1, 1, 8)

    def check(result, least_squares):
        assert result.blocks == support == tuple(np.flatnonzero(abs(least_squares[0]) > 0.5))

    for case, ours, bound in [
        ("search + evidence", lambda: msel.select(A, Y, path="search", criterion="evidence"), 1),
        ("analyze", lambda: msel.analyze(A, Y), 0.2),
    ]:
        timing = race(ours, lambda: np.linalg.lstsq(A, Y, rcond=None), check, 3)
        yield faster(f"{case}, 200,000 × 60, beside one lstsq", timing, bound)


def write_table(file, rows, columns):
    values = np.random.default_rng(0).standard_normal((rows, columns)).round(6)
    header = ",".join([*(f"x{j}" for j in range(columns - 1)), "y"])
    np.savetxt(file, values, "%.6f", ",", header=header, comments="")
    return file, values


def csv():
    import pandas

    def one(folder, rows, columns):
        file, values = write_table(Path(folder, "table.csv"), rows, columns)

        def ours():
            return msel.io.load(file, response=["y"]).data()

        def check(data, frame):
            np.testing.assert_allclose(np.c_[data.matrix.take(slice(None)), data.Y], values)
            assert frame.shape == values.shape

        return race(ours, lambda: pandas.read_csv(file), check, 3)

    with tempfile.TemporaryDirectory() as folder:
        for rows, columns, bound in ((200_000, 51, 0.5), (200, 20_000, 1)):
            case = f"reading a CSV of {rows:,} × {columns:,}, beside pandas"
            yield faster(case, one(folder, rows, columns), bound)


def resident_with_operator():
    A, y, support = draw_transform(2**14, 2**17, 20)
    assert msel.select(A, y, max_blocks=30).blocks == support
    return most_resident()


def operator():
    from pylops.optimization.sparsity import omp

    A, y, support = draw_transform(2**14, 2**17, 20)

    def check(result, peer):
        assert result.blocks == support == tuple(np.flatnonzero(abs(peer[0]) > 0.5))

    timing = race(
        lambda: msel.select(A, y, max_blocks=30),
        lambda: omp(A, y, niter_outer=30, sigma=1e-10),
        check,
        rounds=5,
    )
    yield faster("an operator, with estimated norms, beside PyLops", timing, 1)
    used = in_new_process(resident_with_operator)
    yield "its memory", f"{used / 1e6:.0f} MB", "≤ 300", used <= 300e6, "the whole process"
