"""`select` and `analyze`: from the user's arrays to a `Selection` in one call."""

from collections.abc import Iterable
from typing import Any

from msel._model.choice import Criterion
from msel._model.noise import NoiseModel
from msel._model.path import PathGenerator
from msel._model.problem import Problem
from msel._pipeline.plan import Estimate, make_plan
from msel._pipeline.solve import solve
from msel._results.selection import Selection


def select(
    A: Any,
    Y: Any = None,
    *,
    block_size: Any = None,
    groups: Any = None,
    path: str | PathGenerator = "bomp",
    criterion: str | Criterion = "ebicr",
    noise: str | NoiseModel = "white",
    max_blocks: int | None = None,
    min_blocks: int = 0,
    intercept: bool | None = False,
    keep: Iterable[object] = (),
    weights: Any = None,
    covariance: Any = None,
    names: Any = None,
    support: Any = None,
    missing: str = "refuse",
    formula: str | None = None,
    estimate: Estimate = "refit",
    dictionary: Any = None,
    family: str | None = None,
    offset: Any = None,
    duplicates: str = "merge",
    readmit: Iterable[object] = (),
    na: Any = (),
) -> Selection:
    """Find the blocks of columns of A that matter in Y = A X + W, by the methods that you name.

    The defaults are those of Gohain and Jansson (2023). No input is changed.

    Parameters
    ----------
    A : (N, p) array, SciPy sparse matrix, data frame, linear operator or Dask array
        Real or complex. A pandas, polars or Arrow table's text columns become blocks of dummies.
    Y : (N, L) or (N,) array, or the name of a column of A
        Left out where ``formula`` names the response.
    block_size : int or "auto", optional
        Form consecutive blocks of this size, or find runs of adjacent columns of any lengths.
    groups : optional
        One label per column, a mapping from column name to label, or a list of lists of columns.
        With neither this nor ``block_size``, each column is a block.
    path, criterion, noise : spec or instance
        The generator, the criterion and the noise model, as in ``"ebicr:zeta=0.5"``.
    max_blocks, min_blocks : int
        The path's length (see `generate_path`), and the fewest blocks to choose.
    intercept : bool or None
        Whether every model has one. None means yes, unless the data is complex.
    keep : labels
        The blocks that every model has.
    weights : (N,) array, optional
        Row precisions: row i is multiplied by √wᵢ, and left out if wᵢ = 0.
    covariance : (N, N) array, optional
        The covariance of the rows' noise, up to a factor. It may be singular.
    names : one per column, optional
    support : block indices, optional
        The true blocks, where they are known.
    missing : "refuse", "drop" or "fill"
        What to do with missing values. Under the last two, a row with no response is left out.
    formula : str, optional
        The response and the blocks of a table, as in ``"price ~ . + bs(age, df=4) + site:rain"``.
        A ``+ 1`` or ``- 1`` in it decides the intercept.
    estimate : "refit" or "posterior"
        What ``coef`` and ``predict`` use: least squares on the chosen blocks, or the posterior
        mean over supports and a dense background.
    dictionary : spec, instance, or a list of them, optional
        Build the blocks from A, as ``"sinusoids"`` and ``"terms"`` do. A may then be a vector.
    family : "gaussian", "binomial", "multinomial" or "poisson", optional
        The response's distribution. By default text and categories are classes, and numbers are
        Gaussian.
    offset : (N,) array or the name of a column of A, optional
        What is added to the linear predictor, such as the logarithm of an exposure.
    duplicates : "merge" or "keep"
        Whether identical rows count once, or each time, as a bootstrap needs.
    readmit : names
        Columns that `analyze` would leave out, but must offer like any other.
    na : values
        Further spellings of a missing value, such as −999.

    Returns
    -------
    Selection

    Raises
    ------
    MselError
        For bad input; its subclass `MethodError` for a method that failed.

    Examples
    --------
    >>> import numpy as np, msel
    >>> rng = np.random.default_rng(0)
    >>> A = rng.standard_normal((100, 600))
    >>> y = A[:, 15:25].sum(axis=1) + 0.3 * rng.standard_normal(100)
    >>> msel.select(A, y, block_size=5).blocks
    (3, 4)
    """
    plan = make_plan(
        path=path, criterion=criterion, noise=noise, max_blocks=max_blocks, min_blocks=min_blocks,
        estimate=estimate,
    )  # fmt: skip
    problem = Problem(
        A, Y, block_size=block_size, groups=groups, intercept=intercept, keep=keep, weights=weights,
        covariance=covariance, names=names, support=support, missing=missing, formula=formula,
        dictionary=dictionary, family=family, offset=offset, duplicates=duplicates, readmit=readmit,
        na=na,
    )  # fmt: skip
    return solve(problem, plan)


def analyze(
    A: Any,
    Y: Any = None,
    *,
    block_size: Any = None,
    groups: Any = None,
    path: str | PathGenerator = "search",
    criterion: str | Criterion = "evidence",
    noise: str | NoiseModel = "auto",
    max_blocks: int | None = None,
    min_blocks: int = 0,
    intercept: bool | None = None,
    keep: Iterable[object] = (),
    weights: Any = None,
    covariance: Any = None,
    names: Any = None,
    support: Any = None,
    missing: str = "fill",
    formula: str | None = None,
    estimate: Estimate = "refit",
    dictionary: Any = None,
    family: str | None = None,
    offset: Any = None,
    duplicates: str = "merge",
    readmit: Iterable[object] = (),
    na: Any = (),
) -> Selection:
    """`select`, with the defaults that give the most trustworthy answer.

    It also lets the path grow while the longest model wins, removes blocks that add nothing
    given the others, and leaves out a table's IDs, row counters, dates and free text.

    Parameters
    ----------
    A, Y, ...
        As for `select`.

    Returns
    -------
    Selection
        Its ``notes`` and ``noise`` say what was left out, filled in and found in the rows.

    Examples
    --------
    >>> import numpy as np, msel
    >>> rng = np.random.default_rng(0)
    >>> A = rng.standard_normal((100, 300))
    >>> y = 5 + 2 * A[:, 7] - A[:, 42] + 0.3 * rng.standard_normal(100)
    >>> y[17] = -999
    >>> msel.analyze(A, y).blocks
    (7, 42)
    """
    plan = make_plan(
        path=path, criterion=criterion, noise=noise, max_blocks=max_blocks, min_blocks=min_blocks,
        estimate=estimate, thorough=True,
    )  # fmt: skip
    problem = Problem(
        A, Y, block_size=block_size, groups=groups, intercept=intercept, keep=keep, weights=weights,
        covariance=covariance, names=names, support=support, missing=missing, formula=formula,
        dictionary=dictionary, family=family, offset=offset, duplicates=duplicates, readmit=readmit,
        na=na, screen=True,
    )  # fmt: skip
    return solve(problem, plan)
