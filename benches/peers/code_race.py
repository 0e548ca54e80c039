#!/usr/bin/env python3
"""Race the scans of 1-bit and 4-bit codes against faiss's, on one thread. Prints JSON lines.

code_race.py [DATA_DIR ...]

Without a folder it takes normal vectors of 128 and 768 dimensions. A time is in nanoseconds for a row, in a search
of one query for its 10 nearest. An error is the root mean square miss of a squared distance, over that distance's
spread. faiss gets rotated vectors, and its rotation is not timed.
"""

import json
import sys
from collections.abc import Callable
from pathlib import Path

import faiss
import numpy as np
import peers
from alpha_cng import QuantizedRows, distances
from numpy.typing import NDArray

Floats = NDArray[np.float32]
ROWS, JUDGED_ROWS, QUERIES, TIMED_QUERIES, K, ROUNDS = 50_000, 4_000, 50, 10, 10, 7


def rivals(bits: int, dimension: int) -> dict[str, Callable[[], faiss.Index]]:
    """With 4 bits, RaBitQ's search scans 1 bit and reads the other three only for the rows that may be near."""
    known: dict[str, Callable[[], faiss.Index]] = {
        "RaBitQFastScan": lambda: faiss.IndexRaBitQFastScan(dimension, faiss.METRIC_L2, 32, bits),
        "RaBitQ": lambda: faiss.IndexRaBitQ(dimension, faiss.METRIC_L2, bits),
    }
    if bits == 4:
        known["SQ4"] = lambda: faiss.IndexScalarQuantizer(dimension, faiss.ScalarQuantizer.QT_4bit)
        known["PQFastScan"] = lambda: faiss.IndexPQFastScan(dimension, dimension, 4)
    return known


def filled(index: faiss.Index, rows: Floats) -> faiss.Index:
    index.train(rows[:JUDGED_ROWS])
    index.add(rows)
    return index


def all_estimates(index: faiss.Index, queries: Floats) -> Floats:
    found, ids = index.search(queries, index.ntotal)
    table: Floats = np.take_along_axis(found, np.argsort(ids), axis=1)
    return table


def race(name: str, bits: int, rows: Floats, queries: Floats) -> None:
    dimension = rows.shape[1]
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(dimension, dimension)))[0].astype(np.float32)
    turned_rows, turned_queries = rows @ rotation, queries @ rotation
    exact = distances(queries, rows[:JUDGED_ROWS])
    estimates = {"ours": QuantizedRows(rows[:JUDGED_ROWS], bits).distances(queries)}
    ours = QuantizedRows(rows, bits)
    searches = {"ours": one_by_one(ours.nearest, queries)}
    for rival, make in rivals(bits, dimension).items():
        estimates[rival] = all_estimates(filled(make(), turned_rows[:JUDGED_ROWS]), turned_queries)
        searches[rival] = one_by_one(filled(make(), turned_rows).search, turned_queries)

    times = peers.nanoseconds_in_turns(searches, ROUNDS, TIMED_QUERIES * len(rows))
    errors = {who: float(np.sqrt(np.square(table - exact).mean()) / exact.std()) for who, table in estimates.items()}
    figures = {who: {"ns": round(times[who], 2), "error": round(errors[who], 4)} for who in times}
    print(json.dumps({"set": name, "bits": bits, **figures}), flush=True)


def one_by_one(search: Callable[[Floats, int], object], queries: Floats) -> Callable[[], object]:
    return lambda: [search(queries[at : at + 1], K) for at in range(TIMED_QUERIES)]


def main() -> None:
    faiss.omp_set_num_threads(1)
    sets = {folder: peers.load(Path(folder))[:2] for folder in sys.argv[1:]}
    random = np.random.default_rng(0)
    for dimension in () if sets else (128, 768):
        rows = random.standard_normal((ROWS + QUERIES, dimension), np.float32)
        sets[f"normal {dimension}"] = rows[QUERIES:], rows[:QUERIES]
    for name, (rows, queries) in sets.items():
        for bits in 1, 4:
            race(name, bits, np.ascontiguousarray(rows[:ROWS], np.float32), np.array(queries[:QUERIES], np.float32))


if __name__ == "__main__":
    main()
