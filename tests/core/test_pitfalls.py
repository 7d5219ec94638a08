"""Awkward but valid data, for every generator and criterion."""

import json
import tracemalloc
from math import log, pi

import numpy as np
import pytest
import scipy.sparse

import msel
import textbook
from drawing import GENERATORS, assert_same, codes, draw, every_criterion

each_path = pytest.mark.parametrize("path", GENERATORS)
# These are meant to recover the support; the others overfit by design.
CONSISTENT = ("ebicr", "grrt", "oracle")


def assert_clean(result):
    json.dumps(result.to_dict(), allow_nan=False)
    assert np.isfinite(result.coef).all()


@each_path
@pytest.mark.parametrize("snr", [25, 100, 200])
def test_more_columns_than_rows_at_any_noise_level(path, snr):
    A, Y, groups, support, _ = draw(N=70, blocks=100, snr=snr)
    results = every_criterion(A, Y, path, groups=groups, max_blocks=6)
    assert [results[name].blocks for name in CONSISTENT] == [support] * 3
    for result in results.values():
        assert_clean(result)
        assert not any(c.exact for c in result.path.candidates)


@each_path
@pytest.mark.parametrize(
    ("N", "blocks", "fits"), [(60, 5, 5), (11, 12, 5), (12, 12, 5), (2, 12, 0)]
)
def test_too_long_a_path_is_clipped(path, N, blocks, fits):
    A, Y, groups, *_ = draw(N=N, blocks=blocks)
    for result in every_criterion(
        A, Y, path, groups=groups, max_blocks=99, without=["cv"] * (N < 5)
    ).values():
        assert result.path.max_blocks == fits
        assert "clipped" in codes(result)
        assert all(c.rank < N for c in result.path.candidates)


@each_path
@pytest.mark.parametrize(
    ("value", "intercept"), [(0, False), (0, True), (0.1, True), (1e12 / 3, True)]
)
@pytest.mark.parametrize("sparse", [False, True])
def test_columns_that_say_nothing(path, value, intercept, sparse):
    A, Y, groups, support, _ = draw(blocks=7)
    A = np.c_[A, np.full((60, 3), value)]
    groups = [*groups, support[0], 7, 7]
    A = scipy.sparse.csr_array(A) if sparse else A
    results = every_criterion(A, Y, path, groups=groups, intercept=intercept)
    assert results["ebicr"].blocks == support
    for result in results.values():
        assert_clean(result)
        assert "degenerate-columns" in codes(result)
        assert 7 not in result.path.order
        assert not result.coef[-3:].any()
        assert all(c.rank == 2 * len(c.blocks) for c in result.path.candidates)


@each_path
def test_a_design_of_zeros_gives_the_empty_model(path):
    for result in every_criterion(np.zeros((30, 6)), draw(N=30).Y, path, block_size=2).values():
        assert result.blocks == ()
        assert "degenerate-columns" in codes(result)


@each_path
@pytest.mark.parametrize("size", [1, 3])
def test_one_of_two_twins_is_selected(path, size):
    A, Y, _, support, _ = draw(size=size, blocks=8)
    results = every_criterion(np.c_[A, -3 * A], Y, path, block_size=size)
    assert results["ebicr"].blocks == support
    for result in results.values():
        assert len({block % 8 for block in result.blocks}) == len(result.blocks)


@each_path
def test_a_full_set_of_dummies_is_charged_by_rank(path):
    A, Y, groups, support, _ = draw(blocks=7)
    dummies = np.eye(4)[np.arange(60) % 4]
    Y = Y + dummies @ np.array([[6, 0], [0, 6], [-6, 0], [0, -6]])
    result = every_criterion(np.c_[A, dummies], Y, path, groups=[*groups, *"ffff"], intercept=True)[
        "ebicr"
    ]
    assert result.blocks == (*support, 7)
    chosen = result.path.candidates[result.index]
    assert chosen.rank == 9
    full = np.c_[A, dummies][:, result.columns]
    np.testing.assert_allclose(result.residuals, textbook.residual(full, Y), atol=1e-9)
    n, m, rss0 = 59 * 2, 9 * 2, np.sum((Y - Y.mean(axis=0)) ** 2)
    by_hand = n * log(chosen.rss / n) + m * log(59 / (2 * pi * 9 / 4))
    by_hand += (m + 2) * log(rss0 / chosen.rss) + 2 * 4 * log(8)
    assert result.scores[result.index] == pytest.approx(by_hand)


@each_path
@pytest.mark.parametrize(("value", "intercept"), [(0, False), (0, True), (0.1, True), (1e50, True)])
def test_a_response_with_nothing_to_explain(path, value, intercept):
    Y = np.full((60, 2), value)
    for result in every_criterion(draw().A, Y, path, intercept=intercept).values():
        assert (result.blocks, len(result.path.candidates), result.warnings) == ((), 1, ())
        np.testing.assert_allclose(result.intercept, value)
        assert_clean(result)


@each_path
@pytest.mark.parametrize(
    "store",
    [
        lambda A: A.astype(np.float32),
        lambda A: A.astype(np.int8),
        lambda A: A.astype(np.uint8) * 200,
        lambda A: A.astype(bool),
        lambda A: A.astype(">f8"),
        lambda A: A.astype(complex),
        lambda A: np.asfortranarray(A),
        lambda A: np.repeat(A, 2, axis=1)[:, ::2],
        lambda A: np.ma.masked_array(A),
        lambda A: scipy.sparse.csr_matrix(A.astype(np.uint8) * 200),
        lambda A: A.tolist(),
    ],
)
def test_storage_does_not_matter(path, store):
    A, _, groups, _, X = draw(N=40, blocks=6)
    stored = store((A > 0).astype(float))
    values = stored.toarray() if scipy.sparse.issparse(stored) else np.array(stored)
    values = np.ascontiguousarray(values.real, float)
    Y = np.round(values / values.max() @ X * 9 + draw(1, 40, k=0).Y)
    options = {"groups": groups, "intercept": True, "without": ["cv"]}
    assert_same(
        every_criterion(stored, Y.astype(">i4"), path, **options),
        every_criterion(values, Y, path, **options),
    )


@each_path
@pytest.mark.parametrize("store", [np.float32, ">f8", np.asfortranarray, np.complex64])
def test_a_large_design_is_read_in_tiles(path, store):
    A, Y, _, support, _ = draw(N=300, blocks=1300, size=3, imaginary=store is np.complex64)
    A = A.astype(np.complex64 if store is np.complex64 else np.float32).astype(A.dtype)
    stored = store(A.astype(np.float32)) if store is np.asfortranarray else A.astype(store)
    options = {"block_size": 3, "intercept": True, "max_blocks": 5, "without": ["cv"]}
    results = every_criterion(stored, Y, path, **options)
    assert_same(results, every_criterion(A, Y, path, **options))
    assert results["ebicr"].blocks == support


@each_path
def test_inputs_are_never_changed(path):
    A, Y, groups, *_ = draw()
    inputs = [A, Y, groups, np.linspace(0, 1, 60)]
    copies = [array.copy() for array in inputs]
    every_criterion(A, Y, path, groups=groups, weights=inputs[3], intercept=True, keep=[0])
    for array, copy in zip(inputs, copies, strict=True):
        assert array.flags.writeable
        np.testing.assert_array_equal(array, copy)
        array.flags.writeable = False
    assert msel.select(A, Y, groups=groups, weights=inputs[3], path=path).blocks


@each_path
@pytest.mark.parametrize("labels", [[9, 2, 40, -1], ["z", "a", "10", "2"], [2.5, 1.0, 7, "x"]])
def test_interleaved_labels_are_taken_as_given(path, labels):
    A, noise = draw(blocks=6).A, draw(k=0).Y[:, 0]
    Y = A[:, 1::4].sum(axis=1) + A[:, 2::4].sum(axis=1) + 0.1 * noise
    result = msel.select(A, Y, groups=labels * 3, path=path)
    assert result.blocks == (1, 2)
    assert result.labels == tuple(str(label).removesuffix(".0") for label in labels[1:3])
    assert result.columns.tolist() == [1, 2, 5, 6, 9, 10]
    assert result.coef.shape == (12,)


@each_path
def test_a_kept_block_stays_in_pure_noise(path):
    A, Y, groups, *_ = draw(k=0)
    results = every_criterion(A, Y, path, k=0, groups=groups, keep=["4"])
    for result in results.values():
        assert (result.kept, 4 in result.blocks) == ((4,), False)
        used = textbook.columns_of(groups, (*result.blocks, 4))
        np.testing.assert_allclose(result.coef[used], np.linalg.lstsq(A[:, used], Y, rcond=None)[0])
    assert results["grrt"].blocks == ()


@each_path
def test_keeping_every_block_is_least_squares(path):
    A, Y, groups, *_ = draw(blocks=3)
    for result in every_criterion(A, Y, path, k=0, groups=groups, keep=range(3)).values():
        np.testing.assert_allclose(result.coef, np.linalg.lstsq(A, Y, rcond=None)[0])
        assert (result.blocks, result.warnings) == ((), ())


@each_path
@pytest.mark.parametrize("real_design", [False, True])
def test_the_imaginary_part_is_never_dropped(path, real_design):
    A, _, groups, support, X = draw(imaginary=not real_design)
    Y = A @ (1j * X) + 0.1 * draw(1, k=0, imaginary=True).Y
    result = msel.select(A, Y, groups=groups, path=path)
    assert result.blocks == support
    np.testing.assert_allclose(result.coef, 1j * X, atol=0.1)
    np.testing.assert_allclose(result.predict(A) + result.residuals, Y)


@pytest.mark.parametrize("criterion", ["ebicr", "ebic:prior=power"])
def test_total_blocks_charges_for_screening(criterion):
    A, Y, groups, *_ = draw()
    plain = msel.select(A, Y, groups=groups, criterion=criterion)
    joint = "," if ":" in criterion else ":"
    screened = msel.score_path(plain.path, f"{criterion}{joint}total_blocks=1e6")
    extra = [2 * len(c.blocks) * log(1e6 / 12) for c in plain.path.candidates]
    np.testing.assert_allclose(np.subtract(screened.scores, plain.scores), extra, atol=1e-9)
    with pytest.raises(msel.MselError, match="before screening"):
        msel.score_path(plain.path, f"{criterion}{joint}total_blocks=5")


def peak(call):
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@each_path
def test_a_sparse_design_is_never_made_dense(path):
    rng, N, p = np.random.default_rng(0), 4000, 20_000
    A = scipy.sparse.coo_array(
        (rng.standard_normal(10**5), (rng.integers(N, size=10**5), np.arange(10**5) % p))
    )
    Y = A @ np.isin(np.arange(p) // 4, [7, 70]) + 5 + 0.01 * rng.standard_normal(N)
    options = {"block_size": 4, "intercept": True, "weights": 1 + rng.random(N), "max_blocks": 4}
    result, used = peak(lambda: msel.select(A, Y, path=path, **options))
    assert result.blocks == (7, 70)
    assert used < N * p * 8 / 10


@pytest.mark.parametrize("path", ["bomp", "blasso"])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_dense_design_is_never_copied(path, order, dtype):
    A = np.asarray(np.random.default_rng(0).random((500, 20_000), dtype), order=order)
    Y = A[:, 30:35].sum(axis=1) + 0.1 * draw(N=500, k=0).Y[:, 0]
    options = {"block_size": 5, "intercept": True, "max_blocks": 6}
    result, used = peak(lambda: msel.select(A, Y, path=path, **options))
    assert result.blocks == (6,)
    assert used < A.nbytes / 3
