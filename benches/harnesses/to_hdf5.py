#!/usr/bin/env python3
"""Writes a set from `benches/peers/make_datasets.py` in the form that ann-benchmarks and VIBE read.

to_hdf5.py DATA_DIR OUT.hdf5
"""

import sys
from pathlib import Path

import h5py
import numpy as np


def read(path: Path, dtype: str) -> np.ndarray:
    words = np.fromfile(path, "<i4")
    return words.reshape(-1, words[0] + 1)[:, 1:].view(dtype)


def convert(folder: Path, out: Path) -> None:
    base, queries = read(folder / "base.fvecs", "<f4"), read(folder / "query.fvecs", "<f4")
    truth, is_product = read(folder / "truth.ivecs", "<i4"), (folder / "metric").exists()
    distances = [
        -base[ids] @ query if is_product else np.linalg.norm(base[ids] - query, axis=1)
        for query, ids in zip(queries, truth, strict=True)
    ]
    with h5py.File(out, "w") as file:
        distance = "ip" if is_product else "euclidean"
        file.attrs.update(type="dense", distance=distance, dimension=base.shape[1], point_type="float")
        file.update(train=base, test=queries, neighbors=truth, distances=np.array(distances))


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    convert(Path(sys.argv[1]), Path(sys.argv[2]))
