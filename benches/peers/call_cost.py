#!/usr/bin/env python3
"""Microseconds that a single query costs more from Python than from Rust, in alternating rounds.

call_cost.py ACNG

The index has one vector, so that the search itself is too short for its noise to hide the difference.
"""

import json
import subprocess
import sys
import tempfile
import time

import numpy as np
from alpha_cng import Index

ROUNDS = 9

if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    queries = np.random.default_rng(0).random((100_000, 16), "f4")
    index, rows, seconds = Index.build(queries[:1]), list(queries), []
    with tempfile.TemporaryDirectory() as folder:
        index.save(f"{folder}/index")
        np.save(f"{folder}/queries.npy", queries)
        command = [sys.argv[1], "search", f"{folder}/index", f"{folder}/queries.npy", "--beam=16", "--threads=1"]
        for _ in range(ROUNDS):
            start = time.perf_counter()
            for row in rows:
                index.search(row, 10, beam=16)
            python = time.perf_counter() - start
            seconds.append([python, json.loads(subprocess.check_output([*command, "--stats"]))["seconds"]])
    python, rust = 1e6 * np.median(seconds, axis=0) / len(rows)
    print(json.dumps({"python_us": round(python, 2), "rust_us": round(rust, 2)}))
