"""A scikit-learn transformer, for estimators that take a precomputed graph of neighbours."""

import warnings

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_matrix
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from ._native import Index

__all__ = ["NeighborsTransformer"]

# Rounding that is under this share of the neighbours' distance hardly changes which they are.
_HARMLESS_ROUNDING = 0.01
# Data whose mean is so many times its spread would lose two of its seven digits.
_FAR_FROM_ZERO = 100


class NeighborsTransformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Turns vectors into a sparse graph of their nearest neighbours, as `KNeighborsTransformer` does.

    With `mode="distance"` a row has `n_neighbors + 1` distances, since a fitted vector is its own nearest neighbour.
    With "connectivity" it has `n_neighbors` ones. `metric` is "euclidean" or "cosine", and `recall` is the share of the
    true neighbours to find. `n_jobs` is the number of threads, and by default there is one for each core.

    The index holds float32. Under "euclidean", wider values that lie far from zero are centred first, also in
    `index_`, and it warns if rounding still blurs them.
    """

    _centre: np.ndarray | None = None
    _rounding = 0.0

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
        rows = validate_data(self, X)
        self._centre, self._rounding = None, 0.0
        if self.metric != "cosine" and not np.can_cast(rows.dtype, np.float32):
            self._rounding = _rounding(rows)
        if self._rounding > 0:
            centre = rows.mean(axis=0, dtype=float)
            if np.linalg.norm(centre) > _FAR_FROM_ZERO * np.linalg.norm(rows.std(axis=0)):
                self._centre, rows = centre, rows - centre
                self._rounding = _rounding(rows)
        self.index_ = Index.build(rows, self.metric, allow_zero=True, threads=self._threads())
        self.n_samples_fit_ = self._n_features_out = len(self.index_)
        return self

    def transform(self, X: ArrayLike) -> csr_matrix:
        check_is_fitted(self)
        rows, k = validate_data(self, X, reset=False), self.n_neighbors + (self.mode == "distance")
        if k > self.n_samples_fit_:
            raise ValueError(f"{k} neighbours are wanted, but n_samples_fit = {self.n_samples_fit_}")
        rows = rows if self._centre is None else rows - self._centre
        ids, distances = self.index_.search(rows, k, recall=self.recall, threads=self._threads())
        if k > 1 and self._rounding > _HARMLESS_ROUNDING * np.median(distances[:, -1]):
            warnings.warn(
                f"float32 moves these points by {self._rounding:.3g}, which blurs their neighbours", stacklevel=2
            )
        values = distances.ravel().astype(float) if self.mode == "distance" else np.ones(ids.size)
        return csr_matrix((values, ids.ravel(), np.arange(0, ids.size + 1, k)), shape=(len(rows), self.n_samples_fit_))

    def _threads(self) -> int | None:
        return self.n_jobs if self.n_jobs and self.n_jobs > 0 else None


def _rounding(rows: np.ndarray) -> float:
    """How far float32 moves a row, on average."""
    return float(np.linalg.norm(rows - rows.astype(np.float32), axis=1).mean())
