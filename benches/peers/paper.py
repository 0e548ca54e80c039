#!/usr/bin/env python3
"""The paper's table at k = 100, with every graph tuned for the set. Prints a JSON line for each build.

paper.py ACNG DATA_DIR RECALL TUNING_ROWS [MOST_ROWS]

Each graph is tuned for the fewest distances, one setting after another, on a sample of the vectors and half of the
queries. It is then built on all the vectors, and measured on the other half. The sample must be large enough to need a
beam above 100, or every graph is past the recall and the sparsest wins.
"""

import json
import resource
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import peers

AS_IN_THE_PAPER = ["--paper", "--codes=none", "--source=tiles"]
DEGREES = [24, 32, 50, 70, 100]
TAUS = [0.003, 0.01, 0.03, 0.1]
# Each setting's values. The rest are the paper's.
GRIDS: dict[str, dict[str, list[float]]] = {
    "nsg": {"max-degree": [*DEGREES]},
    "tau-mng": {"max-degree": [*DEGREES], "relative-tau": TAUS},
    "fixed-cng": {"max-degree": [*DEGREES], "alpha": [1.02, 1.05, 1.1], "relative-tau": [0, *TAUS]},
    "cng": {"max-degree": [*DEGREES], "relative-tau": [0, *TAUS]},
    "vamana": {"max-degree": [*DEGREES], "alpha": [1.02, 1.05, 1.1, 1.2]},
    "vamana+": {"max-degree": [*DEGREES], "relative-tau": TAUS},
    "hnsw": {"max-degree": [*DEGREES]},
    "hnsw+": {"max-degree": [*DEGREES], "relative-tau": TAUS},
}


@dataclass
class Bench:
    """Vectors, queries and their truth, as files in a folder."""

    acng: str
    folder: Path
    recall: float

    def run(self, *args: object) -> str:
        command = [self.acng, *map(str, args)]
        return subprocess.run(command, cwd=self.folder, check=True, capture_output=True, text=True).stdout

    def fill(self, base: np.ndarray, queries: np.ndarray) -> "Bench":
        self.folder.mkdir()
        np.save(self.folder / "base.npy", base)
        np.save(self.folder / "queries.npy", queries)
        self.run("truth", "base.npy", "queries.npy", "-k", 100, "-o", "truth.ivecs")
        return self

    def measure(self, graph: str, settings: dict[str, float]) -> dict[str, float]:
        flags = [f"--{name}={value}" for name, value in settings.items()]
        before = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
        self.run("build", "base.npy", "-o", "index", *AS_IN_THE_PAPER, "--graph", graph, *flags)
        seconds = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - before
        goal = ["-k", 100, "--recall", self.recall, "--json"]
        found = json.loads(self.run("eval", "index", "queries.npy", "--truth", "truth.ivecs", *goal))["smallest_beam"]
        figures = {name: found[name] for name in ("beam", "recall", "distances", "hops")}
        figures |= {
            "cpu_s": round(seconds, 1),
            "degree": json.loads(self.run("info", "index", "--json"))["mean_degree"],
        }
        print(json.dumps({"on": self.folder.name, "graph": graph, **settings, **figures}), flush=True)
        return figures


def tune(bench: Bench, graph: str) -> dict[str, float]:
    """Walks from the middle of each grid, for as long as the distances fall."""
    best = {name: values[len(values) // 2] for name, values in GRIDS[graph].items()}
    fewest = bench.measure(graph, best)["distances"]
    for name, values in GRIDS[graph].items():
        middle = len(values) // 2
        for direction in (values[:middle][::-1], values[middle + 1 :]):
            for value in direction:
                distances = bench.measure(graph, best | {name: value})["distances"]
                if distances >= fewest:
                    break
                best[name], fewest = value, distances
            if best[name] != values[middle]:
                break
    return best


def main(acng: str, data: Path, recall: float, tuning_rows: int, most_rows: int | None) -> None:
    base, queries, *_ = peers.load(data)
    base = np.random.default_rng(0).permutation(base)[:most_rows]
    with tempfile.TemporaryDirectory() as scratch:
        sample = Bench(acng, Path(scratch, "sample"), recall).fill(base[:tuning_rows], queries[::2])
        whole = Bench(acng, Path(scratch, "whole"), recall).fill(base, queries[1::2])
        for graph in GRIDS:
            whole.measure(graph, tune(sample, graph))


if __name__ == "__main__":
    if len(sys.argv) not in (5, 6):
        sys.exit(__doc__)
    most_rows = int(sys.argv[5]) if len(sys.argv) == 6 else None
    main(str(Path(sys.argv[1]).resolve()), Path(sys.argv[2]), float(sys.argv[3]), int(sys.argv[4]), most_rows)
