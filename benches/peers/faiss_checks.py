#!/usr/bin/env python3
"""Check acng's exact search and its HNSW against faiss's. Prints JSON lines.

faiss_checks.py ACNG DATA_DIR [truth] [hnsw]
"""

import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import faiss
import peers


def truth(acng: str, folder: Path) -> dict[str, float]:
    """Seconds for the 100 nearest on every core, without loading; the best of three."""
    base, queries, *_ = peers.load(folder)
    flat = faiss.IndexFlatL2(base.shape[1])
    flat.add(base)
    ours, theirs = [], []
    with tempfile.NamedTemporaryFile(suffix=".ivecs") as out:
        command = [acng, "truth", f"{folder}/base.fvecs", f"{folder}/query.fvecs", "-k", "100", "-o", out.name]
        for _ in range(3):
            note = subprocess.run(command, check=True, capture_output=True, text=True).stderr
            ours.append(float(re.findall(r"in ([\d.]+) s", note)[0]))
            start = time.perf_counter()
            flat.search(queries, 100)
            theirs.append(round(time.perf_counter() - start, 2))
    return {"acng_s": min(ours), "faiss_s": min(theirs)}


def hnsw(acng: str, folder: Path) -> dict[str, float]:
    """Distances per query at recall@10 of 0.99, with M = 32 and ef_construction = 500."""
    data = peers.load(folder)
    index = faiss.IndexHNSWFlat(data[0].shape[1], 32)
    index.hnsw.efConstruction = 500
    index.add(data[0])
    curve: list[tuple[float, float]] = []
    for width in peers.WIDTHS:
        if not curve or curve[-1][0] < 0.99:
            index.hnsw.efSearch = width
            faiss.cvar.hnsw_stats.reset()
            recall = peers.recall(*data, index.search(data[1], 10)[1])
            curve.append((recall, faiss.cvar.hnsw_stats.ndis / len(data[1])))
    command = [acng, "compare", f"{folder}/base.fvecs", f"{folder}/query.fvecs", "--graphs", "hnsw", "--json"]
    ours = json.loads(subprocess.check_output(command))["graphs"][0]["at_recall"]["distances"]
    return {"acng_ndc": round(ours), "faiss_ndc": peers.at_recall(curve, 0.99) or 0}


CHECKS = {"truth": truth, "hnsw": hnsw}

if __name__ == "__main__":
    if len(sys.argv) < 3 or not set(sys.argv[3:]) <= CHECKS.keys():
        sys.exit(__doc__)
    for name in sys.argv[3:] or CHECKS:
        print(json.dumps({"set": Path(sys.argv[2]).name, **CHECKS[name](sys.argv[1], Path(sys.argv[2]))}), flush=True)
