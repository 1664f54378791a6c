"""Repeated-measures ANOVA with the Greenhouse-Geisser correction, which statsmodels lacks, and its t-tests."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations

import numpy as np
from scipy import linalg, stats

from offline.arrays import Floats
from offline.stats import paired_test


@dataclass(frozen=True)
class Effect:
    """`df1`, `df2` and `p` are corrected by `epsilon`, which is 1 under sphericity."""

    name: str
    f: float
    df1: float
    df2: float
    epsilon: float
    p: float


@dataclass(frozen=True)
class TTest:
    name: str
    mean: float
    t: float
    df: int
    p: float


def repeated_measures_anova(values: Floats, factors: Sequence[str]) -> list[Effect]:
    """Test every main effect and interaction in `values`, shaped (participants, levels of each factor...).

    Effects without variance between participants, and factors of one level, are left out.
    """
    if not values.size:
        return []
    n, levels = len(values), values.shape[1:]
    varied = [axis for axis, count in enumerate(levels) if count > 1 and n > 1]
    effects = []
    for chosen in (one for size in range(len(varied)) for one in combinations(varied, size + 1)):
        parts = [linalg.helmert(k) if axis in chosen else np.ones((1, k)) for axis, k in enumerate(levels)]
        scores = values.reshape(n, -1) @ reduce(np.kron, parts).T
        covariance, df = np.atleast_2d(np.cov(scores.T)), scores.shape[1]
        if np.trace(covariance) <= 1e-24 * np.mean(values**2):
            continue
        f = float(n * np.sum(scores.mean(axis=0) ** 2) / np.trace(covariance))
        epsilon = float(np.trace(covariance) ** 2 / (df * np.sum(covariance**2)))
        df1, df2 = epsilon * df, epsilon * df * (n - 1)
        name = " × ".join(factors[axis] for axis in chosen)
        effects.append(Effect(name, f, df1, df2, epsilon, float(stats.f.sf(f, df1, df2))))
    return effects


def t_tests(samples: dict[str, Floats]) -> list[TTest]:
    """Test each sample's mean against zero, two-sided, with Bonferroni's correction for their number."""
    tests = []
    for name, sample in samples.items():
        test = paired_test(sample, 0)
        if not np.isnan(test.t):
            tests.append(TTest(name, test.difference, test.t, test.n - 1, min(test.p * len(samples), 1)))
    return tests
