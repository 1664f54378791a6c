import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import roc_auc_score
from statsmodels.stats.multitest import multipletests

from offline.stats import auc, auc_interval, fdr, holm, paired_test, permutation_p


@pytest.mark.parametrize(("adjust", "method"), [(fdr, "fdr_bh"), (holm, "holm")])
def test_corrections_agree_with_statsmodels_and_skip_nan(adjust, method):
    p = np.random.default_rng(0).random(12) ** 3
    adjusted = adjust(np.insert(p, 4, np.nan))
    assert np.isnan(adjusted[4])
    np.testing.assert_allclose(np.delete(adjusted, 4), multipletests(p, method=method)[1])
    assert len(adjust([])) == 0


@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
def test_paired_test_agrees_with_scipy(alternative):
    a, b = np.random.default_rng(0).normal([[0.5], [0]], 1, (2, 24))
    test, expected = (
        paired_test([*a, np.nan], [*b, 1], alternative),
        stats.ttest_rel(a, b, alternative=alternative),
    )
    assert (test.n, test.t, test.p) == pytest.approx((24, expected.statistic, expected.pvalue))
    assert test.cohens_d == pytest.approx(expected.statistic / np.sqrt(24))
    assert np.isnan(paired_test([1, 2], [0, 1]).p)


def test_permutation_p_agrees_with_scipy_and_counts_ties():
    x = np.random.default_rng(0).normal(0.3, 1, 20)
    peer = stats.permutation_test(
        (x,), np.mean, permutation_type="samples", alternative="greater", n_resamples=99, random_state=0
    )
    assert permutation_p(x.mean(), peer.null_distribution) == pytest.approx(peer.pvalue)
    assert permutation_p(0.1 + 0.2, [0.3, 0.0, 0.0], 1e-12) == 0.5


def test_auc_and_its_interval_agree_with_peers():
    rng = np.random.default_rng(0)
    above, below = rng.integers(2, 11, 40), rng.integers(1, 9, 30)
    assert auc(above, below) == pytest.approx(roc_auc_score([1] * 40 + [0] * 30, [*above, *below]))
    peer = stats.bootstrap(
        (above, below), auc, n_resamples=4000, method="percentile", vectorized=False, random_state=rng
    )
    assert auc_interval(above, below, rng) == pytest.approx(tuple(peer.confidence_interval), abs=0.02)
