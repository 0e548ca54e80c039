"""A scikit-learn transformer, for estimators that take a precomputed graph of neighbours."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_matrix
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from ._native import Index

__all__ = ["NeighborsTransformer"]


class NeighborsTransformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Turns vectors into a sparse graph of their nearest neighbours, as `KNeighborsTransformer` does.

    With `mode="distance"` a row has `n_neighbors + 1` distances, since a fitted vector is its own nearest neighbour.
    With "connectivity" it has `n_neighbors` ones. `metric` is "euclidean" or "cosine", and `recall` is the share of the
    true neighbours to find. `n_jobs` is the number of threads, and by default there is one for each core.
    """

    def __init__(
        self,
        *,
        mode: str = "distance",
        n_neighbors: int = 5,
        metric: str = "euclidean",
        recall: float = 0.99,
        n_jobs: int | None = None,
    ) -> None:
        self.mode = mode
        self.n_neighbors = n_neighbors
        self.metric = metric
        self.recall = recall
        self.n_jobs = n_jobs

    def fit(self, X: ArrayLike, y: object = None) -> "NeighborsTransformer":
        if self.mode not in ("distance", "connectivity"):
            raise ValueError(f"mode must be 'distance' or 'connectivity', not {self.mode!r}")
        if self.metric not in ("euclidean", "l2", "cosine"):
            raise ValueError(f"metric must be 'euclidean' or 'cosine', not {self.metric!r}")
        if self.n_neighbors < 1:
            raise ValueError(f"n_neighbors must be at least 1, not {self.n_neighbors}")
        self.index_ = Index.build(validate_data(self, X), self.metric, allow_zero=True, threads=self._threads())
        self.n_samples_fit_ = self._n_features_out = len(self.index_)
        return self

    def transform(self, X: ArrayLike) -> csr_matrix:
        check_is_fitted(self)
        rows, k = validate_data(self, X, reset=False), self.n_neighbors + (self.mode == "distance")
        if k > self.n_samples_fit_:
            raise ValueError(f"{k} neighbours are wanted, but n_samples_fit = {self.n_samples_fit_}")
        ids, distances = self.index_.search(rows, k, recall=self.recall, threads=self._threads())
        values = distances.ravel().astype(float) if self.mode == "distance" else np.ones(ids.size)
        return csr_matrix((values, ids.ravel(), np.arange(0, ids.size + 1, k)), shape=(len(rows), self.n_samples_fit_))

    def _threads(self) -> int | None:
        return self.n_jobs if self.n_jobs and self.n_jobs > 0 else None
