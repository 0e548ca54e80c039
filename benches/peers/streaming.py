#!/usr/bin/env python3
"""hnswlib or USearch on the runbooks of `benches/streaming.rs`, on one thread. Prints JSON lines.

streaming.py DATA_DIR hnswlib|usearch M BUILD_BEAM [MOST_ROWS]

Both reuse the space of removed vectors. They get their updates in batches, so that Python's own time does not count
against them.
"""

import json
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import hnswlib
import numpy as np
import peers
from make_datasets import nearest
from usearch.index import Index

CLUSTERS = 64
BATCH = 100
SEARCH_BEAM = 128
Replace = Callable[[np.ndarray, np.ndarray, np.ndarray], None]
Peer = tuple[Replace, Callable[[np.ndarray], np.ndarray]]


def with_hnswlib(rows: np.ndarray, degree: int, beam: int) -> Peer:
    index = hnswlib.Index("l2", rows.shape[1])
    index.init_index(len(rows), M=degree, ef_construction=beam, allow_replace_deleted=True)
    index.add_items(rows)
    index.set_ef(SEARCH_BEAM)

    def replace(old: np.ndarray, new: np.ndarray, vectors: np.ndarray) -> None:
        for label in old:
            index.mark_deleted(label)
        index.add_items(vectors, new, num_threads=1, replace_deleted=True)

    return replace, lambda queries: index.knn_query(queries, 10)[0]


def with_usearch(rows: np.ndarray, degree: int, beam: int) -> Peer:
    index = Index(ndim=rows.shape[1], metric="l2sq", connectivity=degree, expansion_add=beam)
    index.expansion_search = SEARCH_BEAM
    index.add(np.arange(len(rows)), rows)

    def replace(old: np.ndarray, new: np.ndarray, vectors: np.ndarray) -> None:
        index.remove(old, threads=1)
        index.add(new, vectors, threads=1)

    return replace, lambda queries: index.search(queries, 10).keys


PEERS = {"hnswlib": with_hnswlib, "usearch": with_usearch}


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
    if len(sys.argv) not in (5, 6) or sys.argv[2] not in PEERS:
        sys.exit(__doc__)
    base, queries, *_ = peers.load(Path(sys.argv[1]))
    base = base[: int(sys.argv[5])] if len(sys.argv) == 6 else base
    peer = partial(PEERS[sys.argv[2]], degree=int(sys.argv[3]), beam=int(sys.argv[4]))
    cluster = (np.square(base[:CLUSTERS]).sum(axis=1) - 2 * base @ base[:CLUSTERS].T).argmin(axis=1)
    for runbook, rows in ("sliding window", base), ("cluster by cluster", base[cluster.argsort(kind="stable")]):
        print(json.dumps({"runbook": runbook, **run(peer, rows, queries)}), flush=True)
