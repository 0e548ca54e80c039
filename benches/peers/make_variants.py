#!/usr/bin/env python3
"""Make data sets of other kinds, to see that the defaults suit more than three.

    make_variants.py DATA_DIR

DATA_DIR comes from make_datasets.py, and gains:

    hubs        50,000 x 384   wordnet rows with log-normal lengths (sigma 0.3)
    clumps      50,000 x 96    250 tight Gaussian clusters
    wide        50,000 x 128   sift rows, with four columns 30 times wider
    sift-tenth  100,000 x 128  the first tenth of sift
"""

import sys
from pathlib import Path

import numpy as np
import peers
from make_datasets import QUERIES, write_set

SIZE = 50_000


def make(folder: Path) -> None:
    random = np.random.default_rng(0)
    base, queries, _ = peers.load(folder / "wordnet")
    base, queries = (rows * random.lognormal(0, 0.3, (len(rows), 1)).astype("f4") for rows in (base[:SIZE], queries))
    write_set(folder / "hubs", base, queries)

    centres = random.normal(0, 10, (250, 96))
    rows = (centres[random.integers(250, size=SIZE + QUERIES)] + random.normal(size=(SIZE + QUERIES, 96))).astype("f4")
    write_set(folder / "clumps", rows[:SIZE], rows[SIZE:])

    base, queries, _ = peers.load(folder / "sift")
    widths = np.where(np.arange(128) % 32 == 0, 30, 1)
    write_set(folder / "wide", base[:SIZE] * widths, queries * widths)
    write_set(folder / "sift-tenth", base[:100_000], queries)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    make(Path(sys.argv[1]))
