"""Choosing features within one fold: collinearity, a weak filter, then Boruta (Kursa and Rudnicki 2010)."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import stats

from offline.arrays import Floats, Indices
from offline.study.forest import forest_importance

COLLINEAR_R = 0.8
MIN_T, MIN_R = 1.0, 0.1
N_TREES, MAX_ROUNDS, ALPHA = 100, 50, 0.05
MIN_SHADOWS = 5


@dataclass(frozen=True)
class Selection:
    selected: Indices
    """The confirmed features, the most important first."""
    importance: Floats
    """Over that of the round's best shadow, on average. NaN for a feature that did not reach Boruta."""


def prune_collinear(x: Floats) -> Indices:
    """While two columns correlate above 0.8, drop the one that correlates more with the rest."""
    kept = np.flatnonzero(np.ptp(x, axis=0) > 1e-12)
    if len(kept) < 2:
        return kept
    r = np.abs(np.corrcoef(x[:, kept].T))
    np.fill_diagonal(r, 0)
    alive = np.ones(len(kept), bool)
    while r.max() > COLLINEAR_R:
        first, second = sorted(divmod(int(r.argmax()), len(r)))
        drop = first if r[first].sum() > r[second].sum() + 1e-9 else second
        r[drop], r[:, drop], alive[drop] = 0, 0, False
    return kept[alive]


def condition_candidates(active: Floats, sham: Floats) -> Indices:
    """The features that are left for Boruta after pruning and the dependent t filter."""
    kept = prune_collinear(np.vstack([active, sham]))
    differences = (active - sham)[:, kept]
    mean, error = np.abs(differences.mean(axis=0)), differences.std(axis=0, ddof=1) / np.sqrt(len(active))
    return np.asarray(kept[(mean >= MIN_T * error) & (mean > 0)])


def behaviour_candidates(x: Floats, y: Floats) -> Indices:
    """The features that are left for Boruta after pruning and the correlation filter."""
    kept = prune_collinear(x)
    if not len(kept) or np.ptp(y) == 0:
        return kept[:0]
    return np.asarray(kept[np.abs(np.corrcoef(y, x[:, kept].T)[0, 1:]) >= MIN_R])


def boruta(x: Floats, y: Floats, candidates: Indices, rng: np.random.Generator) -> Selection:
    """Confirm the `candidates` that beat the best shuffled copy in significantly more than half the rounds."""
    n = len(candidates)
    hits, rounds_in, ratios = np.zeros(n, int), np.zeros(n), np.zeros(n)
    confirmed, rejected = np.zeros(n, bool), np.zeros(n, bool)
    for rounds in range(1, MAX_ROUNDS + 1):
        if (confirmed | rejected).all():
            break
        playing = np.flatnonzero(~rejected)
        real = x[:, candidates[playing]]
        shadows = rng.permuted(np.tile(real, -(-MIN_SHADOWS // len(playing))), axis=0)
        scores = forest_importance(np.hstack([real, shadows]), y, N_TREES, rng)
        ratio = scores[: len(playing)] / max(scores[len(playing) :].max(), 1e-3)
        hits[playing] += ratio > 1
        ratios[playing] += ratio
        rounds_in[playing] += 1
        # Bonferroni over the candidates, as in the original.
        significant = _at_most(rounds) < ALPHA / n
        confirmed |= significant[rounds - hits] & ~rejected
        rejected |= significant[hits] & ~confirmed
    importance = np.full(x.shape[1], np.nan)
    importance[candidates] = ratios / np.maximum(rounds_in, 1)
    selected = candidates[confirmed]
    return Selection(selected[np.argsort(-importance[selected])], importance)


@cache
def _at_most(rounds: int) -> Floats:
    """The chance of at most 0, 1, 2... heads in this many tosses."""
    return np.asarray(stats.binom.cdf(np.arange(rounds + 1), rounds, 0.5))
