"""alpha-cng for VIBE. This folder goes there as `vibe/algorithms/alpha_cng`."""

import numpy as np
from alpha_cng import Index
from vibe.algorithms.base.module import BaseANN


class AlphaCng(BaseANN):
    def __init__(self, metric: str, lean: bool) -> None:
        self.metric, self.lean, self.beam = "cosine" if metric == "normalized" else metric, lean, 0

    def fit(self, vectors: np.ndarray) -> None:
        self.fit_ood(vectors, None, None)

    def fit_ood(self, vectors: np.ndarray, sample: np.ndarray | None, _neighbours: np.ndarray | None) -> None:
        self.index = Index.build(vectors, self.metric, sample_queries=sample, lean=self.lean, allow_zero=True)

    def set_query_arguments(self, beam: int) -> None:
        self.beam = beam

    def query(self, vector: np.ndarray, k: int) -> np.ndarray:
        return self.index.search(vector, k, beam=self.beam)[0]

    def __str__(self) -> str:
        return f"AlphaCng(lean={self.lean}, beam={self.beam})"
