#!/usr/bin/env python3
"""Make 10 million vectors of 128 bytes, as DATA_DIR/sift-large.u8bin.

    make_large.py DATA_DIR

DATA_DIR comes from make_datasets.py. A SIFT descriptor is a 4 x 4 grid of histograms over 8 directions.
Turning, mirroring or inverting its patch only permutes those numbers, so each of sift's rows gives ten
distinct descriptors. sift's own queries suit the result.
"""

import itertools
import sys
from pathlib import Path

import numpy as np
import peers

COPIES = 10


def transformed(grids: np.ndarray, turns: int, mirrored: bool, inverted: bool) -> np.ndarray:
    if mirrored:
        grids = grids[:, ::-1][..., -np.arange(8)]
    return np.roll(np.rot90(grids, turns, axes=(1, 2)), 2 * turns + 4 * inverted, axis=3)


def make(folder: Path) -> None:
    grids = peers.load(folder / "sift")[0].astype(np.uint8).reshape(-1, 4, 4, 8)
    changes = itertools.product(range(4), (False, True), (False, True))
    with (folder / "sift-large.u8bin").open("wb") as out:
        out.write(np.array([COPIES * len(grids), 128], "<u4").tobytes())
        for turns, mirrored, inverted in itertools.islice(changes, COPIES):
            out.write(transformed(grids, turns, mirrored, inverted).tobytes())


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    make(Path(sys.argv[1]))
