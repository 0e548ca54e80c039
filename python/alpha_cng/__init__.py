"""Approximate nearest-neighbour search on the α-convergent graph.

>>> from alpha_cng import Index
>>> index = Index.build([[0.0, 0.0], [1.0, 0.5], [4.0, 3.0]], metric="l2")
>>> ids, distances = index.search([0.9, 0.4], k=2)
>>> ids.tolist()
[1, 0]
"""

from ._native import (
    AnyIndex,
    DiskIndex,
    DurableIndex,
    Groups,
    IdSet,
    Index,
    Panels,
    QuantizedRows,
    __version__,
    distances,
    max_sim,
    nearest,
    paired_distances,
)

__all__ = [
    "AnyIndex",
    "DiskIndex",
    "DurableIndex",
    "Groups",
    "IdSet",
    "Index",
    "Panels",
    "QuantizedRows",
    "__version__",
    "distances",
    "max_sim",
    "nearest",
    "paired_distances",
]
