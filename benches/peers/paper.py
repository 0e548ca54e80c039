#!/usr/bin/env python3
"""The paper's table at k = 100, with every graph tuned for the set.

paper.py ACNG DATA_DIR RECALL [MOST_ROWS]

Each graph is tuned for the fewest distances, one setting after another, on half of the queries. It is then measured on
the other half. Each trial is a JSON line on standard error, and the table goes to standard output.
"""

import json
import subprocess
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import peers

Settings = dict[str, float]

K = 100
AS_IN_THE_PAPER = ["--paper", "--codes=none", "--source=tiles"]
BEAM_GROWTH = 1.25
GRIDS: dict[str, list[float]] = {
    "alpha": [1.0, 1.02, 1.05, 1.1, 1.2, 1.3],
    "relative-tau": [0, 0.003, 0.01, 0.03, 0.1, 0.3],
    "max-degree": [16, 24, 32, 50, 70, 100, 140],
}
COMMON_DEGREE: Settings = {"max-degree": 50}
# Where each rule's tuning starts.
GRAPHS: dict[str, Settings] = {
    "cng": {"relative-tau": 0.01},
    "nsg": {},
    "tau-mng": {"relative-tau": 0.03},
    "vamana": {"alpha": 1.1},
    "hnsw": {},
}
BASELINES = ["nsg", "tau-mng", "vamana", "hnsw"]
# Each is a tuned graph with the paper's rule in place of its own.
VARIANTS: dict[str, tuple[str, Settings]] = {
    "fixed-cng": ("tau-mng", {"alpha": 1.02}),
    "vamana+": ("vamana", {"relative-tau": 0.01}),
    "hnsw+": ("hnsw", {"relative-tau": 0.01}),
}


class Cost(NamedTuple):
    distances: float
    hops: float


class Trial(NamedTuple):
    graph: str
    settings: Settings
    path: str
    tuning_cost: Cost


@dataclass
class Bench:
    """A folder of the vectors, the two halves of the queries, and the indexes built so far."""

    acng: str
    folder: str
    recall: float
    truth: dict[str, np.ndarray] = field(default_factory=dict)

    def run(self, *args: object) -> str:
        command = [self.acng, *map(str, args)]
        return subprocess.run(command, cwd=self.folder, check=True, capture_output=True, text=True).stdout

    def fill(self, base: np.ndarray, queries: np.ndarray) -> None:
        np.save(Path(self.folder, "base.npy"), base)
        for half, rows in {"tuning.npy": queries[::2], "held-out.npy": queries[1::2]}.items():
            np.save(Path(self.folder, half), rows)
            self.run("truth", "base.npy", half, "-k", K, "-o", "found.npy")
            self.truth[half] = np.load(Path(self.folder, "found.npy"))

    def search(self, index: str, half: str, beam: int) -> tuple[float, Cost]:
        stats = json.loads(self.run("search", index, half, "-k", K, "--beam", beam, "-o", "found.npy", "--stats"))
        found = np.load(Path(self.folder, "found.npy"))
        recall = np.mean([np.isin(ids, truth) for ids, truth in zip(found, self.truth[half], strict=True)])
        return float(recall), Cost(stats["distances"], stats["hops"])

    def cost(self, index: str, half: str) -> Cost:
        """At the wanted recall, between the two beams around it."""
        beam = K
        curve = [self.search(index, half, beam)]
        while curve[-1][0] < self.recall:
            beam = round(beam * BEAM_GROWTH)
            curve.append(self.search(index, half, beam))
        recalls, costs = zip(*curve[-2:], strict=True)
        return Cost(*(float(np.interp(self.recall, recalls, figures)) for figures in zip(*costs, strict=True)))

    def attempt(self, graph: str, settings: Settings) -> Trial:
        flags = [f"--graph={graph}", *(f"--{name}={value}" for name, value in settings.items())]
        index = "index" + "".join(flags)
        self.run("build", "base.npy", "-o", index, *AS_IN_THE_PAPER, *flags)
        cost = self.cost(index, "tuning.npy")
        print(json.dumps({"graph": graph, **settings, **cost._asdict()}), file=sys.stderr, flush=True)
        return Trial(graph, settings, index, cost)

    def tune(self, start: Trial, *names: str) -> Trial:
        """Walks along each setting's grid for as long as the distances fall."""
        best = start
        for name in names:
            first, at = best, GRIDS[name].index(best.settings[name])
            for direction in (GRIDS[name][:at][::-1], GRIDS[name][at + 1 :]):
                for value in direction:
                    trial = self.attempt(best.graph, best.settings | {name: value})
                    if trial.tuning_cost.distances >= best.tuning_cost.distances:
                        break
                    best = trial
                if best is not first:
                    break
        return best


def print_table(bench: Bench, trials: dict[str, Trial]) -> None:
    costs = {graph: bench.cost(trial.path, "held-out.npy") for graph, trial in trials.items()}
    best = Cost(*map(min, zip(*(costs[graph] for graph in BASELINES), strict=True)))
    print("| Graph | Settings | Mean degree | NDC in tuning | NDC | Speed-up | Hops | Speed-up |\n" + "|---" * 8 + "|")
    for graph, (distances, hops) in costs.items():
        degree = json.loads(bench.run("info", trials[graph].path, "--json"))["mean_degree"]
        settings = ", ".join(f"{name} {value}" for name, value in trials[graph].settings.items())
        figures = f"{distances:,.0f} | {best.distances / distances:.2f} | {hops:.0f} | {best.hops / hops:.2f}"
        tuning = trials[graph].tuning_cost.distances
        print(f"| {graph} | {settings} | {degree:.1f} | {tuning:,.0f} | {figures} |", flush=True)


def main(acng: str, data: Path, recall: float, most_rows: int | None) -> None:
    base, queries, *_ = peers.load(data)
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(acng, folder, recall)
        bench.fill(base[:most_rows], queries)
        trials = {
            graph: bench.tune(bench.attempt(graph, COMMON_DEGREE | rule), *rule) for graph, rule in GRAPHS.items()
        }
        print("At one M\n")
        print_table(bench, trials)

        trials = {graph: bench.tune(trial, "max-degree") for graph, trial in trials.items()}
        for graph, (parent, rule) in VARIANTS.items():
            trials[graph] = bench.tune(bench.attempt(graph, trials[parent].settings | rule), *rule)
        print("\nWith M tuned too\n")
        print_table(bench, trials)


if __name__ == "__main__":
    if len(sys.argv) not in (4, 5):
        sys.exit(__doc__)
    most_rows = int(sys.argv[4]) if len(sys.argv) == 5 else None
    main(str(Path(sys.argv[1]).resolve()), Path(sys.argv[2]), float(sys.argv[3]), most_rows)
