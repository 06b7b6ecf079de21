"""The balanced draws of `rml`."""

import numpy as np
from scipy import stats

import bgapest
from bgapest.sampling.balanced import BalancedNormals


def test_each_sample_is_a_true_draw_whatever_others_are_drawn():
    source = BalancedNormals(5, [19 * 3000, 7])
    table = np.array([source.of_sample(sample) for sample in range(40)])
    assert np.array_equal(BalancedNormals(5, [19 * 3000, 7]).of_sample(7), table[7])
    for sample in 0, 39:
        runs = table[sample, :-7].reshape(-1, 19)
        assert stats.kstest(runs.ravel(), "norm").pvalue > 0.001
        assert stats.kstest(np.square(runs).sum(axis=1), stats.chi2(19).cdf).pvalue > 0.001
        assert abs(runs.T @ runs / 3000 - np.eye(19)).max() < 0.1


def test_forty_samples_have_the_mean_and_the_sd_of_a_sum_that_no_datum_sees():
    size = 19 * 100
    case = bgapest.build_case(
        np.arange(size), [1.0], 1, 0, [4.0], variogram="nugget", fit_thetas=False, mean_prior=(0, 1e-9)
    )
    samples = bgapest.sample(bgapest.invert(case, matrix=np.eye(1, size)), method="rml", count=40, seed=3).values
    sums = samples.reshape(40, -1, 19)[:, 1:, 3:12].sum(axis=2) / 6  # whose true sd is 1
    assert np.std(sums.mean(axis=0)) < 0.3 / 40**0.5  # of the error that independent samples have
    assert np.std(sums.std(axis=0)) < 0.5 / 80**0.5
    assert abs(sums.var(axis=0).mean() - 1) < 0.03
