#!/usr/bin/env python3
"""Race the indexes that keep few bytes for a vector, and draw their size against their speed.

    small_race.py ACNG DATA_DIR > SET.jsonl
    small_race.py --plot OUT.svg SET.jsonl [SET.jsonl ...]

The method is that of race.py, with acng called one query at a time. Recall is among the original vectors.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import peers
import race

BEST_WIDTH = 600
NAMES = {"rabitq-8": "RaBitQ, 8 bits", "rabitq-4": "RaBitQ, 4 bits", "faiss-sq8": "faiss SQ8"}


def saved_peer(name: str, base: np.ndarray, path: Path) -> peers.Search:
    """Both are HNSW graphs with M = 16, built with a width of 200."""
    if name.startswith("rabitq"):
        from rabitqlib import HnswIndex

        graph = HnswIndex(base.shape[1], nbits=int(name[-1]), M=16, ef_construction=200, seed=1)
        graph.add(base, num_threads=peers.CORES)
        graph.save(str(path))
        return lambda queries, k, width: graph.search(queries, k, width, num_threads=1)[0]
    import faiss

    index = faiss.IndexHNSWSQ(base.shape[1], faiss.ScalarQuantizer.QT_8bit, 16)
    index.hnsw.efConstruction = 200
    faiss.omp_set_num_threads(peers.CORES)
    index.train(base)
    index.add(base)
    faiss.omp_set_num_threads(1)
    faiss.write_index(index, str(path))
    return lambda queries, k, width: index.search(queries, k, params=faiss.SearchParametersHNSW(efSearch=width))[1]


def measure(acng: str, folder: Path, scratch: Path) -> None:
    data = peers.load(folder)
    runners: dict[str, race.Timed] = {}
    for name in ("--compact", "--store 8", "--store 4"):
        subprocess.run([acng, "build", folder / "base.fvecs", "-o", scratch / name, *name.split()], check=True)
        runners[name] = race.ours(acng, scratch / name, folder / "query.fvecs", "--one-by-one")
    for name in NAMES:
        runners[name] = race.theirs(saved_peer(name, data[0], scratch / name), data[1])
    speeds = race.speeds(race.curves_of(runners, 10, data))
    for name, run in runners.items():
        size, best = (scratch / name).stat().st_size // len(data[0]), peers.recall(*data, run(10, BEST_WIDTH)[0])
        qps = {target: each[name] for target, each in speeds.items()}
        print(json.dumps({"set": folder.name, "index": name, "bytes": size, "best_recall": round(best, 4), "qps": qps}))


def plot(out: str, files: list[str]) -> None:
    import matplotlib.pyplot as plt

    plt.rcParams["svg.fonttype"] = "none"
    figure, panels = plt.subplots(1, len(files), figsize=(10, 3.6), layout="constrained", squeeze=False)
    for panel, name in zip(panels.flat, files, strict=True):
        lines = [json.loads(line) for line in Path(name).read_text().splitlines() if line.startswith("{")]
        for line in (line for line in lines if line["qps"]["0.95"]):
            point = line["bytes"], line["qps"]["0.95"] / 1000
            panel.plot(*point, "o", color="#0072b2" if line["index"] in NAMES else "#d55e00")
            label = NAMES.get(line["index"], f"acng {line['index']}")
            is_left = line["index"].endswith("4")
            offset, side = ((-6, -3), "right") if is_left else ((6, -3), "left")
            panel.annotate(label, point, xytext=offset, textcoords="offset points", ha=side)
        panel.set(title=lines[0]["set"], xlabel="bytes for a vector", ylabel="1000 queries/s at recall@10 of 0.95")
        panel.set_xlim(0, 1.4 * max(line["bytes"] for line in lines))
        panel.set_ylim(0, None)
    figure.savefig(out, metadata={"Date": None})


if __name__ == "__main__":
    if len(sys.argv) > 3 and sys.argv[1] == "--plot":
        plot(sys.argv[2], sys.argv[3:])
    elif len(sys.argv) == 3:
        with tempfile.TemporaryDirectory() as scratch:
            measure(sys.argv[1], Path(sys.argv[2]), Path(scratch))
    else:
        sys.exit(__doc__)
