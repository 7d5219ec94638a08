"""Problems outside the preset, on which a method fitted to the preset would fall behind."""

import zlib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import msel
from msel.study import Sample


@dataclass(frozen=True)
class Case:
    """N rows, p columns in blocks of ``size`` (a tuple: sizes in turn), k true, L responses."""

    N: int = 0
    p: int = 0
    size: int | tuple = 1
    k: int = 4
    L: int = 1
    snr: float = 0
    coefficients: str = "signs"  # or "gaussian", "rank2"
    decay: float = 1  # each true block's amplitude over that of the one before
    rho: float = 0  # between neighbouring columns
    noise: str = "white"  # or "t3", "ar", "unequal", "equal"
    imaginary: bool = False
    file: str | Path | None = None  # a real design, standardised

    def design(self, normal):
        if self.file:
            with np.load(self.file) as data:
                groups = {key: data[key] for key in ("groups", "block_size") if key in data}
                A = (data["A"] - data["A"].mean(axis=0)) / data["A"].std(axis=0)
            problem = msel.Problem(A, A[:, 0], **groups)
            order = problem.block_columns(range(problem.n_blocks))
            return A[:, order], np.arange(problem.n_blocks).repeat(problem.block_sizes)
        A = normal(self.p, self.N)
        for j in range(1, self.p if self.rho else 0):
            A[j] = self.rho * A[j - 1] + np.sqrt(1 - self.rho**2) * A[j]
        return A.T, np.arange(self.p).repeat(np.resize(self.size, self.p))[: self.p]

    def draw(self, seed, trial):
        name = repr(replace(self, file=self.file and Path(self.file).name))
        rng = np.random.default_rng([seed, trial, zlib.crc32(name.encode())])

        def normal(*shape):
            real = rng.standard_normal(shape)
            return real + 1j * rng.standard_normal(shape) if self.imaginary else real

        A, groups = self.design(normal)
        (N, p), L = A.shape, self.L
        support = rng.choice(groups.max() + 1, self.k, replace=False)
        amplitudes = np.zeros(groups.max() + 1)
        amplitudes[support] = self.decay ** np.arange(self.k)
        X = normal(p, 2) @ normal(2, L) if self.coefficients == "rank2" else normal(p, L)
        X = (X / abs(X) if self.coefficients == "signs" else X) * amplitudes[groups, None]
        W = rng.standard_t(3, (N, L)) / np.sqrt(3) if self.noise == "t3" else normal(N, L)
        W = W / np.sqrt(2 if self.imaginary else 1)
        if self.noise == "unequal":
            scales = np.geomspace(1, 10, L)
            W = W * scales / np.sqrt(np.mean(scales**2))
        elif self.noise != "white" and self.noise != "t3":
            lags = abs(np.subtract.outer(range(L), range(L)))
            W = W @ np.linalg.cholesky(0.8**lags if self.noise == "ar" else 0.3 ** (lags > 0)).T
        signal = A @ X
        level = np.sqrt(np.mean(abs(signal) ** 2)) * 10 ** (-self.snr / 20) if self.k else 1
        return Sample(A, signal + level * W, X, tuple(sorted(support.tolist())), None, groups)


SYNTHETIC = {
    "SMV, N = 200, 5 true, −1 dB": Case(200, 1000, k=5, snr=-1),
    "SMV, N = 100, 5 true, 8 dB": Case(100, 500, k=5, snr=8),
    "SMV, N = 60, p = 15, 5 true, 8 dB": Case(60, 15, k=5, snr=8),
    "SMV, N = 100, 15 true, 20 dB": Case(100, 400, k=15, snr=20),
    "SMV, N = 100, 1 true, −6 dB": Case(100, 500, k=1, snr=-6),
    "MMV, N = 30, L = 50, −3 dB": Case(30, 300, k=3, L=50, snr=-3),
    "BMMV, N = 500, blocks of 5, −11 dB": Case(500, 2000, 5, L=5, snr=-11),
    "BMMV, N = 250, blocks of 20, −4 dB": Case(250, 2000, 20, L=5, snr=-4),
    "Complex MMV, N = 24, 3 dB": Case(24, 200, L=4, snr=3, imaginary=True),
    "Gaussian coefficients, SMV, 25 dB": Case(60, 500, k=5, snr=25, coefficients="gaussian"),
    "Gaussian coefficients, BMMV, −1 dB": Case(100, 500, 5, L=3, snr=-1, coefficients="gaussian"),
    "Coefficients of rank 2, −3 dB": Case(100, 500, 5, L=10, snr=-3, coefficients="rank2"),
    "Amplitudes halving, SMV, 20 dB": Case(100, 500, k=5, snr=20, decay=0.5),
    "Amplitudes halving, BMMV, 14 dB": Case(150, 1000, 10, L=5, snr=14, decay=0.5),
    "Amplitudes falling tenfold, BMMV, 38 dB": Case(100, 500, 5, 3, 3, snr=38, decay=0.1),
    "Columns correlated 0.9, SMV, 15 dB": Case(100, 500, k=5, snr=15, rho=0.9),
    "Columns correlated 0.9, BMMV, 3 dB": Case(100, 500, 5, L=3, snr=3, rho=0.9),
    "Blocks of 1 to 10, 10 dB": Case(120, 600, (1, 2, 3, 5, 10), L=3, snr=10),
    "Student t₃ noise, SMV, 6 dB": Case(100, 500, k=5, snr=6, noise="t3"),
    "Student t₃ noise, BMMV, −3 dB": Case(150, 1000, 10, L=5, snr=-3, noise="t3"),
    "Noise AR(0.8) across responses, 0 dB": Case(100, 500, 5, L=6, noise="ar"),
    "Noise levels 1 to 10, 0 dB": Case(100, 500, 5, L=6, noise="unequal"),
    "Pure noise, SMV, N = 40": Case(40, 1000, k=0),
    "Pure noise, SMV, N = 60, p = 15": Case(60, 15, k=0),
    "Pure noise correlated 0.3, BMMV": Case(150, 1000, 10, 0, 5, noise="equal"),
}
REAL = {
    "riboflavin": Case(k=3, snr=12),
    "yeast": Case(k=8, L=4, snr=-3),
    "bardet": Case(k=3, snr=10),
    "birthwt": Case(k=3, snr=0),
    "pollution": Case(k=4, snr=10),
}


def cases(folder=None):
    """By name. ``folder`` holds riboflavin.npz and so on, of which only the designs are used."""
    real = {
        f"Design of {name}, {case.snr} dB": replace(case, file=Path(folder, f"{name}.npz"))
        for name, case in (REAL.items() if folder else ())
    }
    return SYNTHETIC | real
