#!/usr/bin/env python3
"""hnswlib and USearch on the runbooks of `benches/streaming.rs`, on one thread. Prints JSON lines.

streaming.py DATA_DIR [MOST_ROWS]

Both have M = 16 and a build beam of 128, and reuse the space of removed vectors. They get their updates in batches, so
that Python's own time does not count against them.
"""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path

import hnswlib
import numpy as np
import peers
from make_datasets import nearest
from usearch.index import Index

CLUSTERS = 64
BATCH = 100
BEAM = 128
Replace = Callable[[np.ndarray, np.ndarray, np.ndarray], None]
Peer = tuple[Replace, Callable[[np.ndarray], np.ndarray]]


def with_hnswlib(rows: np.ndarray) -> Peer:
    index = hnswlib.Index("l2", rows.shape[1])
    index.init_index(len(rows), M=16, ef_construction=BEAM, allow_replace_deleted=True)
    index.add_items(rows)
    index.set_ef(BEAM)

    def replace(old: np.ndarray, new: np.ndarray, vectors: np.ndarray) -> None:
        for label in old:
            index.mark_deleted(label)
        index.add_items(vectors, new, num_threads=1, replace_deleted=True)

    return replace, lambda queries: index.knn_query(queries, 10)[0]


def with_usearch(rows: np.ndarray) -> Peer:
    index = Index(ndim=rows.shape[1], metric="l2sq", connectivity=16, expansion_add=BEAM, expansion_search=BEAM)
    index.add(np.arange(len(rows)), rows)

    def replace(old: np.ndarray, new: np.ndarray, vectors: np.ndarray) -> None:
        index.remove(old, threads=1)
        index.add(new, vectors, threads=1)

    return replace, lambda queries: index.search(queries, 10).keys


def run(start: Callable[[np.ndarray], Peer], rows: np.ndarray, queries: np.ndarray) -> dict[str, float]:
    window = len(rows) // 4
    replace, search = start(rows[:window])
    began = time.perf_counter()
    for first in range(0, 3 * window, BATCH):
        old = np.arange(first, min(first + BATCH, 3 * window))
        replace(old, old + window, rows[old + window])
    rate = 6 * window / (time.perf_counter() - began)
    live = rows[3 * window : 4 * window]
    found = search(queries).astype(np.int64) - 3 * window
    return {"updates_per_s": round(rate), "recall": peers.recall(live, queries, nearest(live, queries), "l2", found)}


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    base, queries, *_ = peers.load(Path(sys.argv[1]))
    base = base[: int(sys.argv[2])] if len(sys.argv) == 3 else base
    cluster = (np.square(base[:CLUSTERS]).sum(axis=1) - 2 * base @ base[:CLUSTERS].T).argmin(axis=1)
    for runbook, rows in ("sliding window", base), ("cluster by cluster", base[cluster.argsort(kind="stable")]):
        for name, peer in ("hnswlib", with_hnswlib), ("usearch", with_usearch):
            print(json.dumps({"runbook": runbook, "peer": name, **run(peer, rows, queries)}), flush=True)
