"""The transformer, by scikit-learn's own checks and beside its own."""

import numpy as np
import pytest
from alpha_cng.sklearn import NeighborsTransformer
from sklearn.cluster import DBSCAN
from sklearn.datasets import make_blobs
from sklearn.manifold import TSNE, trustworthiness
from sklearn.neighbors import KNeighborsTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks

ROWS, LABELS = make_blobs(700, 10, centers=4, random_state=0)


@parametrize_with_checks([NeighborsTransformer()])
def test_it_is_an_estimator(estimator, check):
    check(estimator)


def test_dbscan_and_tsne_run_on_its_graph():
    ours = NeighborsTransformer(n_neighbors=40, recall=1).fit_transform(ROWS)
    np.testing.assert_allclose(ours.data, KNeighborsTransformer(n_neighbors=40).fit_transform(ROWS).data, atol=1e-4)
    graph = NeighborsTransformer(n_neighbors=40).fit_transform(ROWS)
    assert len(set(zip(DBSCAN(6, metric="precomputed").fit_predict(graph), LABELS, strict=True))) == 4
    flat = TSNE(metric="precomputed", perplexity=10, init="random", max_iter=300, random_state=0).fit_transform(graph)
    assert trustworthiness(ROWS, flat) > 0.9


def test_doubles_far_from_zero_keep_their_neighbours_or_warn():
    times = 1.7e9 + np.random.default_rng(3).uniform(0, 3600, size=(300, 1))
    ours, theirs = (kind().fit_transform(times) for kind in (NeighborsTransformer, KNeighborsTransformer))
    assert (ours.indices == theirs.indices).mean() > 0.99
    with pytest.warns(UserWarning, match="float32"):
        NeighborsTransformer().fit_transform(np.vstack([times, -times]))
