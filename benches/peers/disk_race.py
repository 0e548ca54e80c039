#!/usr/bin/env python3
"""Race acng's index on disk against DiskANN and LASER, on Linux.

    pip install -r disk-requirements.txt
    disk_race.py ACNG DATA_DIR > SET.jsonl

DATA_DIR holds a Euclidean set. The indexes are built inside it, so that they lie on a real disk.
The method is that of race.py, with fewer queries and no cache. Pages are those of 4 KiB that a search reads.
A peer is raced with 1, 4 and 16 reads in flight, and acng with its own 4.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import peers

QUERIES = 500
ROUNDS = 3
IN_FLIGHT = (1, 4, 16)
BUILD_GB = 16.0
# The system counts its reads in blocks of 512 bytes.
BLOCKS_A_PAGE = 8


class Outcome(NamedTuple):
    ids: np.ndarray
    seconds: float
    pages: float


Runner = Callable[[int, int], Outcome]  # k, width
Figures = dict[str, str | float | None]


def counted(search: Callable[[], np.ndarray]) -> Outcome:
    blocks, start = resource.getrusage(resource.RUSAGE_SELF).ru_inblock, time.perf_counter()
    ids = search()
    seconds = time.perf_counter() - start
    return Outcome(ids, seconds, (resource.getrusage(resource.RUSAGE_SELF).ru_inblock - blocks) / BLOCKS_A_PAGE)


def acng(program: str, base: np.ndarray, queries: np.ndarray, folder: Path) -> dict[str, Runner]:
    index, base_file, query_file, found = (folder / name for name in ("index", "base.npy", "queries.npy", "ids.npy"))
    np.save(base_file, base)
    np.save(query_file, queries)
    subprocess.run([program, "build", base_file, "-o", index, "--disk"], check=True)
    base_file.unlink()

    def run(k: int, width: int) -> Outcome:
        flags = f"-k {k} --beam {width} --threads 1 --one-by-one --stats".split()
        stats = json.loads(subprocess.check_output([program, "search", index, query_file, "-o", found, *flags]))
        return Outcome(np.load(found), stats["seconds"], stats["pages"] * len(queries))

    return {"acng": run}


def diskann(base: np.ndarray, queries: np.ndarray, folder: Path) -> dict[str, Runner]:
    """Degree 64 and a build beam of 100, with a byte of PQ code in memory for every four dimensions."""
    import diskannpy

    diskannpy.build_disk_index(base, "l2", str(folder), 100, 64, base.size / 4 / 2**30, BUILD_GB, peers.CORES)
    # Opened for one thread, it hangs. Each search still uses only one.
    index = diskannpy.StaticDiskIndex(str(folder), num_threads=2, num_nodes_to_cache=0)

    def run(in_flight: int, k: int, width: int) -> Outcome:
        return counted(lambda: index.batch_search(queries, k, width, num_threads=1, beam_width=in_flight)[0])

    return {f"diskann {in_flight}": partial(run, in_flight) for in_flight in IN_FLIGHT}


def laser(base: np.ndarray, queries: np.ndarray, folder: Path) -> dict[str, Runner]:
    """With up to 256 main dimensions, and a cache of 1 MB."""
    from alayalite.laser import BuildParams, Index

    settings = {"num_threads": peers.CORES, "dram_budget_gb": BUILD_GB, "auto_load": False}
    built = Index.fit(base, str(folder), build_params=BuildParams(main_dim=min(base.shape[1], 256)), **settings)
    index = Index.from_prefix(built.prefix, dram_budget_gb=0.001)

    def run(in_flight: int, k: int, width: int) -> Outcome:
        index.set_params(ef_search=width, num_threads=1, beam_width=in_flight)
        return counted(lambda: np.asarray(index.batch_search(queries, k)))

    return {f"laser {in_flight}": partial(run, in_flight) for in_flight in IN_FLIGHT}


def race(runners: dict[str, Runner], k: int, data: peers.Data) -> Iterator[Figures]:
    recalls = {name: peers.brackets(run, k, data) for name, run in runners.items()}
    outcomes: dict[tuple[str, int], list[Outcome]] = {}
    for _ in range(ROUNDS):
        for name, run in runners.items():
            for width in recalls[name]:
                outcomes.setdefault((name, width), []).append(run(k, width))
    for name, found in recalls.items():
        speeds, pages = [], []
        for width, recall in found.items():
            speeds.append((recall, QUERIES / float(np.median([it.seconds for it in outcomes[name, width]]))))
            pages.append((recall, outcomes[name, width][-1].pages / QUERIES))
        for target in peers.RACE_TARGETS if found else ():
            figures = {"qps": peers.at_recall(speeds, target), "pages": peers.at_recall(pages, target)}
            yield {"index": name, "k": k, "recall": target, **figures}


def all_figures(program: str, data_dir: Path, scratch: Path) -> Iterator[Figures]:
    base, queries, truth, metric = peers.load(data_dir)
    if metric != "l2" or len(queries) < QUERIES:
        sys.exit(f"the set must be Euclidean, with at least {QUERIES} queries")
    runners: dict[str, Runner] = {}
    builds = {"acng": partial(acng, program), "diskann": partial(diskann), "laser": partial(laser)}
    for name, build in builds.items():
        folder, start = scratch / name, time.perf_counter()
        folder.mkdir()
        runners |= build(base, queries[:QUERIES], folder)
        seconds, largest = time.perf_counter() - start, max(file.stat().st_size for file in folder.iterdir())
        yield {"index": name, "build_s": round(seconds), "file_mb": round(largest / 1e6)}
    os.sync()
    for k in (10, 100):
        yield from race(runners, k, (base, queries[:QUERIES], truth[:QUERIES], metric))


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    with os.fdopen(os.dup(1), "w") as results, tempfile.TemporaryDirectory(dir=sys.argv[2]) as scratch:
        # The peers log to the standard output.
        os.dup2(2, 1)
        for figures in all_figures(sys.argv[1], Path(sys.argv[2]), Path(scratch)):
            print(json.dumps(figures), file=results, flush=True)
