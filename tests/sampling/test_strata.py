"""The Latin hypercube of `rml`."""

import numpy as np
from scipy import stats

import bgapest
from bgapest.sampling.strata import Strata


def test_each_sample_is_a_true_draw_and_each_block_fills_every_stratum():
    strata = Strata(5, 4000)
    table = np.array([strata.normals(sample) for sample in range(40)])
    assert stats.kstest(table[23], "norm").pvalue > 0.01
    assert (np.arange(20) == np.sort((20 * stats.norm.cdf(table[20:])).astype(int), axis=0).T).all()
    assert np.array_equal(Strata(5, 4000).normals(7), table[7])


def test_forty_samples_have_the_mean_and_the_sd_of_what_no_datum_sees():
    case = bgapest.build_case(
        np.arange(200), [1.0], 1, 0, [4.0], variogram="nugget", fit_thetas=False, mean_prior=(0, 1e-9)
    )
    unseen = bgapest.sample(bgapest.invert(case, matrix=np.eye(1, 200)), method="rml", count=40, seed=3).values[:, 1:]
    assert np.std(unseen.mean(axis=0)) < 0.3 * 2 / 40**0.5  # of the error that independent samples have
    assert np.std(unseen.std(axis=0)) < 0.6 * 2 / 80**0.5
    assert abs(unseen.var(axis=0).mean() / 4 - 1) < 0.03
