#!/usr/bin/env python3
"""Race tables and nearest rows against NumPy, faiss and SimSIMD, on one thread. Prints JSON lines.

    OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 kernel_race.py

A time is in nanoseconds for a distance. The ratio is the fastest rival's time over ours.
"""

import json
import os
import sys
from collections.abc import Callable, Iterator
from typing import Any

import faiss
import numpy as np
import simsimd
from alpha_cng import distances, nearest
from peers import nanoseconds_in_turns

VALUES, QUERIES, K, ROUNDS = 8_000_000, 256, 10, 9
# Its name, the number of its queries, and each runner.
Job = tuple[str, int, dict[str, Callable[[], Any]]]


def jobs(dimension: int) -> Iterator[Job]:
    floats = np.random.default_rng(0).standard_normal((QUERIES + VALUES // dimension, dimension), np.float32)
    batch, one, rows = floats[:QUERIES], floats[:1], floats[QUERIES:]
    byte_batch, byte_rows = np.split((40 * floats).clip(-127, 127).astype(np.int8), [QUERIES])
    bit_batch, bit_rows = np.split(np.packbits(floats > 0, axis=1), [QUERIES])
    halves, faiss_halves = rows.astype(np.float16), faiss.IndexScalarQuantizer(dimension, faiss.ScalarQuantizer.QT_fp16)
    faiss_halves.add(rows)

    runners: dict[str, Callable[[], Any]]
    runners = {"ours": lambda: distances(batch, rows, "ip"), "numpy": lambda: batch @ rows.T}
    yield "f32 table, inner product", QUERIES, runners
    runners = {"ours": lambda: distances(batch, rows), "faiss": lambda: faiss.pairwise_distances(batch, rows)}
    yield "f32 table, Euclidean", QUERIES, runners
    runners = {
        "ours": lambda: distances(byte_batch, byte_rows, "ip"),
        "numpy": lambda: byte_batch.astype(np.float32) @ byte_rows.astype(np.float32).T,
        "simsimd": lambda: simsimd.cdist(byte_batch, byte_rows, "dot"),
    }
    yield "i8 table, inner product", QUERIES, runners
    runners = {"ours": lambda: distances(one, halves).min(), "faiss": lambda: faiss_halves.search(one, 1)[0]}
    yield "one f32 query against f16 rows", 1, runners
    runners = {"ours": lambda: nearest(one, rows, K)[1], "faiss": lambda: faiss.knn(one, rows, K)[0]}
    yield "nearest in f32, one query", 1, runners
    runners = {"ours": lambda: nearest(batch, rows, K)[1], "faiss": lambda: faiss.knn(batch, rows, K)[0]}
    yield "nearest in f32, a batch", QUERIES, runners
    runners = {
        "ours": lambda: nearest(bit_batch, bit_rows, K, "hamming")[1],
        "faiss": lambda: faiss.knn_hamming(bit_batch, bit_rows, K)[0],
    }
    yield "nearest in bits, a batch", QUERIES, runners


def race(dimension: int, job: Job) -> None:
    name, queries, runners = job
    # Our inner products come with a minus sign.
    ours, *theirs = (np.abs(np.asarray(run())) for run in runners.values())
    if not all(np.allclose(ours, other, rtol=0, atol=1e-3 * ours.max()) for other in theirs):
        sys.exit(f"{name}: the answers differ")
    best = nanoseconds_in_turns(runners, ROUNDS, queries * (VALUES // dimension))
    ratio = min(ns for who, ns in best.items() if who != "ours") / best["ours"]
    times = {who: round(ns, 2) for who, ns in best.items()}
    print(json.dumps({"job": name, "dimension": dimension, "ratio": round(ratio, 2), "ns": times}), flush=True)


if __name__ == "__main__":
    if any(os.environ.get(name) != "1" for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")):
        sys.exit(__doc__)
    for dimension in 128, 768:
        for job in jobs(dimension):
            race(dimension, job)
