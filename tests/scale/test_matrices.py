"""Operators, Dask arrays and compressed tall data give the answers of the plain array."""

import json

import dask
import dask.array as da
import numpy as np
import pylops
import pytest
import scipy.sparse
import zarr
from click.testing import CliRunner
from distributed import LocalCluster
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import msel
from drawing import draw
from msel.cli import main

FORMS = {
    "scipy": aslinearoperator,
    "pylops": lambda A: pylops.MatrixMult(A, dtype=A.dtype),
    "dask": lambda A: da.from_array(A, (25, 70)),
}


@pytest.fixture(params=["small", "large"])
def size(request, monkeypatch):
    """A large one may not be read whole."""
    for module in ("operator", "cluster") if request.param == "large" else ():
        monkeypatch.setattr(f"msel._data.matrix.{module}.AT_HAND", 100)
    with dask.config.set(scheduler="synchronous"):
        yield request.param


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"intercept": True, "keep": [1], "weights": np.arange(140.0) % 4},
        {"path": "search", "criterion": "evidence", "noise": "ar"},
        {"path": "blasso", "imaginary": True},
    ],
    ids=["plain", "reduced", "search", "complex"],
)
def test_the_answer_is_the_arrays(size, form, options):
    options = dict(options, max_blocks=5)
    A, Y, groups, *_ = draw(N=140, blocks=70, imaginary=options.pop("imaginary", False))
    found, expected = (msel.select(M, Y, groups=groups, **options) for M in (FORMS[form](A), A))
    assert found.blocks == expected.blocks
    assert_allclose(found.coef, expected.coef, atol=1e-9)
    assert_allclose(found.predict(FORMS[form](A)), expected.predict(A), atol=1e-9)


def test_an_operator_says_where_its_norms_came_from(size):
    A, Y, *_ = draw(N=140, blocks=70)
    operator = aslinearoperator(A)
    assert ("estimated" in msel.select(operator, Y, max_blocks=2).notes[0]) == (size == "large")
    given = msel.with_norms(operator, np.linalg.norm(A, axis=0))
    assert "given" in msel.select(given, Y, max_blocks=2).notes[0]
    if size == "large":
        with pytest.raises(msel.NotApplicable, match="operator"):
            msel.select(operator, Y, block_size=2, path="bomp:normalize=blocks")


def test_a_wrong_adjoint_is_refused():
    A, Y, *_ = draw()
    with pytest.raises(msel.MselError, match="adjoint"):
        msel.select(LinearOperator(A.shape, lambda x: A @ x, lambda y: 2 * A.T @ y), Y)


def test_the_command_leaves_a_store_to_the_cluster(tmp_path):
    A, Y, _, support, _ = draw(size=1)
    zarr.save(tmp_path / "d.zarr", A=A, Y=Y)
    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        words = [
            "select",
            str(tmp_path / "d.zarr"),
            "--scheduler",
            cluster.scheduler_address,
            "--json",
        ]
        assert json.loads(CliRunner().invoke(main, words).stdout)["blocks"] == list(support)
        assert cluster.scheduler.n_tasks


@pytest.mark.parametrize("imaginary", [False, True])
def test_compressed_tall_data_gives_the_same_scores(imaginary, monkeypatch):
    A, Y, groups, *_ = draw(N=2500, snr=-10, imaginary=imaginary)
    options = {"groups": groups, "intercept": True, "weights": 1 + np.arange(2500) % 3}
    short = msel.select(A, Y, path="search", criterion="evidence", **options)
    assert len(short.problem.compact().Y) < 30
    monkeypatch.setattr("msel._model.design.MIN_ROWS", 10**9)
    plain = msel.select(A, Y, path="search", criterion="evidence", **options)
    assert len(plain.problem.compact().Y) == 2500
    assert_allclose(short.scores, plain.scores, rtol=1e-6)
    assert_allclose(short.coef, plain.coef, atol=1e-10)


def test_duplicate_entries_of_a_boolean_matrix_are_one_true():
    A = np.random.default_rng(0).random((40, 6)) < 0.4
    once, y = scipy.sparse.csr_array(A), 2.0 * A[:, 3]
    twice = scipy.sparse.csr_array(
        (once.data.repeat(2), once.indices.repeat(2), 2 * once.indptr), A.shape
    )
    assert_allclose(msel.select(twice, y).coef, [0, 0, 0, 2, 0, 0], atol=1e-12)
