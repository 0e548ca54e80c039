"""alpha-cng for ann-benchmarks. This folder goes there as `ann_benchmarks/algorithms/alpha_cng`."""

import numpy as np
from alpha_cng import Index
from ann_benchmarks.algorithms.base.module import BaseANN


class AlphaCng(BaseANN):
    def __init__(self, metric: str, options: dict[str, bool]) -> None:
        self.metric, self.lean = metric, options["lean"]

    def fit(self, vectors: np.ndarray) -> None:
        self.index = Index.build(vectors, self.metric, lean=self.lean, allow_zero=True)

    def set_query_arguments(self, beam: int) -> None:
        self.beam = beam
        self.name = f"alpha-cng(lean={self.lean}, beam={beam})"

    def query(self, vector: np.ndarray, k: int) -> np.ndarray:
        return self.index.search(vector, k, beam=self.beam)[0]

    def batch_query(self, vectors: np.ndarray, k: int) -> None:
        self.res = self.index.search(vectors, k, beam=self.beam)[0]
