"""Rough scores of all terms against a residual, without building any term."""

from collections.abc import Iterator, Sequence

import numpy as np

from msel_builtin._arrays import Array

STRENGTH = 40.0  # the squared z-score that is expected of a true term's smoothest function
CHUNK = 256  # variables whose pairs are scored at a time, which bounds the memory


class Screen:
    """Scores near 2 ln of a term's Bayes factor, as if its columns were orthogonal to the model.

    Residuals have the shape (rows, L), and columns of unit length.

    Parameters
    ----------
    numbers : (q, rows) array
        The first q variables. A missing value is NaN.
    others : sequence of (width, rows) arrays
        The centred columns of the further variables.
    """

    def __init__(self, numbers: Array, others: Sequence[Array] = ()) -> None:
        if np.isfinite(means := numbers.mean(axis=1, keepdims=True)).all():
            X = numbers - means
        else:
            X = np.nan_to_num(numbers - np.nanmean(numbers, axis=1, keepdims=True))
        X /= np.sqrt(_mean_product(X, X)).clip(1e-300)
        self.lines = X.astype(np.float32)
        # Polynomials of the values themselves would be ruled by the largest few.
        self._squashed = self.lines / np.sqrt(np.sqrt(1 + np.square(self.lines)))
        self._others = [rows.astype(np.float32) for rows in others]

    def polynomials(self, which: Array | slice, degree: int) -> Iterator[Array]:
        """Some numbers' orthonormal polynomials from degree 1, by Stieltjes' recurrence.

        They are zero once a number has too few distinct values.
        """
        T = self._squashed[which]
        current = np.ones_like(T)
        previous = norm = np.zeros_like(T[:, :1])
        for _ in range(degree):
            new = T * current
            new -= _mean_product(new, current) * current + norm * previous
            norm = np.sqrt(_mean_product(new, new))
            previous, current = current, new * ((norm > 1e-3) / np.maximum(norm, 1e-3))
            yield current

    def singles(self, R: Array, degree: int, lowest: int = 1) -> Array:
        """The score of each variable's own effect. A number's has the degrees from ``lowest``."""
        R = R.astype(np.float32)
        numbers = sum(
            _score(np.square(power @ R).sum(axis=1), 1 / k**2, R)
            for k, power in enumerate(self.polynomials(slice(None), degree), 1)
            if k >= lowest
        )
        others = [
            _score(np.square(M @ R).sum(axis=1) / (M.var(axis=1) + 1e-9), 1 / len(M), R).sum()
            for M in self._others
        ]
        return np.append(numbers, others)

    def best_pairs(
        self,
        R: Array,
        left: Array,
        right: Array,
        degree: int,
        costs: Array,
        owners: Array,
        count: int,
    ) -> dict[tuple[int, int], float]:
        """At least the ``count`` best pairs of a variable of ``left`` and one of ``right``.

        Both are sorted. A pair's score is less its variables' ``costs``, and variables with the
        same entry in ``owners`` are not paired.
        """
        found: dict[tuple[int, int], float] = {}
        if not len(left) or not len(right):
            return found
        R = R.astype(np.float32)
        B, columns, b = self._features(right, degree)
        # Half way to a sandwich estimate, so that a few wild rows do not fill the list.
        spread = (np.square(B) * (np.square(R).mean(axis=1) + 1 / len(R)) / 2).T
        for some in np.split(left, range(CHUNK, len(left), CHUNK)):
            A, rows, a = self._features(some, degree)
            z2 = sum(np.square((A * r) @ B.T) for r in R.T) / (np.square(A) @ spread + 1e-9)
            scores = _score(z2, np.outer(a, b), R)
            if scores.shape != (len(some), len(right)):
                scores = np.add.reduceat(np.add.reduceat(scores, rows), columns, axis=1)
            scores -= costs[some, None] + costs[right]
            scores[owners[some, None] == owners[right]] = -np.inf
            rest = max(scores.size - 2 * count, 0)  # each pair may occur twice
            i, j = np.divmod(np.argpartition(scores.ravel(), rest)[rest:], len(right))
            pairs = np.sort([some[i], right[j]], axis=0).T.tolist()
            found |= {
                (u, v): s for (u, v), s in zip(pairs, scores[i, j], strict=True) if s > -np.inf
            }
        return found

    def _features(self, which: Array, degree: int) -> tuple[Array, Array, Array]:
        """The variables' functions as rows, the first row of each variable, and prior variances."""
        q, n = self.lines.shape
        numbers = which[which < q]
        powers = np.stack([*self.polynomials(numbers, degree)], axis=1).reshape(-1, n)
        others = [self._others[j - q] for j in which[len(numbers) :]]
        widths = np.array([degree] * len(numbers) + [len(rows) for rows in others])
        variances = np.repeat(1 / widths, widths).astype(np.float32)
        variances[: len(powers)] = np.tile(1 / np.arange(1, degree + 1) ** 2, len(numbers))
        return np.vstack([powers, *others]), widths.cumsum() - widths, variances


def _mean_product(a: Array, b: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->i", a, b)[:, None] / a.shape[1])


def _score(z2: Array, variances: Array | float, R: Array) -> Array:
    s = STRENGTH * variances
    return np.asarray(z2 * (s / (1 + s)) - R.shape[1] * np.log1p(s))
