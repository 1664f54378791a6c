"""Statistics that several analyses share. A test that cannot be made gives NaN, which corrections skip."""

import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from offline.arrays import Floats


class PairedTest(NamedTuple):
    n: int
    difference: float
    t: float
    p: float
    cohens_d: float
    """The mean difference over the standard deviation of the differences."""


def fdr(p_values: ArrayLike) -> Floats:
    """Adjust p-values for the false discovery rate (Benjamini and Hochberg)."""
    adjusted = np.array(p_values, dtype=np.float64)
    known = ~np.isnan(adjusted)
    if known.any():
        adjusted[known] = stats.false_discovery_control(adjusted[known])
    return adjusted


def holm(p_values: ArrayLike) -> Floats:
    """Adjust a list of p-values for the family-wise error rate (Holm)."""
    adjusted = np.array(p_values, dtype=np.float64)
    order = np.argsort(adjusted)[: np.count_nonzero(~np.isnan(adjusted))]
    adjusted[order] = np.minimum(np.maximum.accumulate(adjusted[order] * np.arange(len(order), 0, -1)), 1)
    return adjusted


def permutation_p(observed: float, shuffled: ArrayLike, tolerance: float = 0.0) -> float:
    """The share of values that reach `observed`, itself included. `tolerance` keeps rounding from breaking ties."""
    values = np.asarray(shuffled, np.float64)
    return (1 + int(np.sum(values >= observed - tolerance))) / (1 + len(values))


def paired_test(
    first: ArrayLike, second: ArrayLike, alternative: Literal["two-sided", "greater"] = "two-sided"
) -> PairedTest:
    """The dependent t test of `first` minus `second`, over the pairs that have both."""
    differences = np.asarray(first, np.float64) - np.asarray(second, np.float64)
    differences = differences[~np.isnan(differences)]
    n = len(differences)
    mean = float(differences.mean()) if n else math.nan
    if n < 2 or np.ptp(differences) <= 1e-12 * np.abs(differences).max():
        return PairedTest(n, mean, math.nan, math.nan, math.nan)
    d = mean / float(differences.std(ddof=1))
    t = d * math.sqrt(n)
    p = stats.t.sf(t, n - 1) if alternative == "greater" else 2 * stats.t.sf(abs(t), n - 1)
    return PairedTest(n, mean, t, float(p), d)


def auc(positives: ArrayLike, negatives: ArrayLike) -> float:
    """The area under the ROC curve: how often a positive outscores a negative, with ties as half."""
    above, below = np.asarray(positives, np.float64), np.sort(np.asarray(negatives, np.float64))
    if not len(above) or not len(below):
        return math.nan
    beaten = np.searchsorted(below, above, "left") + np.searchsorted(below, above, "right")
    return float(beaten.mean() / (2 * len(below)))


def auc_interval(
    positives: ArrayLike, negatives: ArrayLike, rng: np.random.Generator, n_resamples: int = 10_000
) -> tuple[float, float]:
    """The 95 % percentile interval of `auc`, from resampling each class apart."""
    wins = (np.sign(np.subtract.outer(np.asarray(positives), np.asarray(negatives))) + 1) / 2
    above, below = (rng.multinomial(n, np.full(n, 1 / n), n_resamples) for n in wins.shape)
    low, high = np.percentile(((above @ wins) * below).sum(axis=1) / wins.size, [2.5, 97.5])
    return float(low), float(high)
