"""Files as numpy, h5py and pandas really write them. ACNG names the program.

Equal vectors give equal index files, so each file must build the very bytes that the clean one does.
"""

import json
import os
import subprocess

import h5py
import numpy as np
import pandas as pd
import pytest

WHOLE = np.random.default_rng(0).integers(3, 120, (80, 6))
FRACTIONS = WHOLE / 8 - 5
COMPRESSED = {"compression": "gzip", "shuffle": True, "chunks": (7, 4)}
NAMES = [f"word {row}, quoted" for row in range(len(WHOLE))]


def acng(*args):
    return subprocess.run([os.environ["ACNG"], *map(str, args)], capture_output=True, text=True)


def index_of(path, *flags):
    done = acng("build", path, "-o", path.parent / "index", *flags)
    assert done.returncode == 0, done.stderr
    return (path.parent / "index").read_bytes()


def clean(folder, rows):
    (folder / "clean.fbin").write_bytes(np.array(rows.shape, "<u4").tobytes() + rows.astype("<f4").tobytes())
    return index_of(folder / "clean.fbin")


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("endian", "<>")
@pytest.mark.parametrize("kind", ["f2", "f4", "f8", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "b1"])
def test_npy(tmp_path, kind, endian, order):
    rows = np.array(WHOLE % 2 if kind == "b1" else WHOLE, endian + kind, order=order)
    np.save(tmp_path / "a.npy", rows)
    assert index_of(tmp_path / "a.npy") == clean(tmp_path, rows)


@pytest.mark.parametrize("version", [(1, 0), (2, 0), (3, 0)])
def test_one_vector_in_each_npy_version(tmp_path, version):
    with open(tmp_path / "a.NPY", "wb") as file:
        np.lib.format.write_array(file, FRACTIONS[0], version)
    assert index_of(tmp_path / "a.NPY") == clean(tmp_path, FRACTIONS[:1])


@pytest.mark.parametrize("options", [{}, {"delimiter": ","}, {"header": "made in 2024\n1 2 3"}, {"fmt": "%9.3f"}])
def test_savetxt(tmp_path, options):
    np.savetxt(tmp_path / "a.txt", FRACTIONS, **options)
    assert index_of(tmp_path / "a.txt") == clean(tmp_path, FRACTIONS)


@pytest.mark.parametrize("columns", [None, list("abcdef")])
@pytest.mark.parametrize("labels", [None, NAMES])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"header": False},
        {"sep": "\t"},
        {"sep": ";", "decimal": ","},
        {"encoding": "utf-16"},
        {"encoding": "utf-8-sig", "lineterminator": "\r\n"},
        {"quoting": 1},
    ],
)
def test_pandas(tmp_path, options, labels, columns):
    pd.DataFrame(FRACTIONS, labels, columns).to_csv(tmp_path / "a.csv", index=bool(labels), **options)
    assert index_of(tmp_path / "a.csv") == clean(tmp_path, FRACTIONS)


@pytest.mark.parametrize("header", [True, False])
def test_a_pandas_index_needs_a_flag(tmp_path, header):
    pd.DataFrame(FRACTIONS).to_csv(tmp_path / "a.csv", header=header)
    refused = acng("build", tmp_path / "a.csv", "-o", tmp_path / "index")
    assert refused.returncode == 1 and "--labels yes" in refused.stderr
    assert index_of(tmp_path / "a.csv", "--labels", "yes") == clean(tmp_path, FRACTIONS)


@pytest.mark.parametrize(
    "library, options", [("earliest", {}), ("earliest", COMPRESSED), (("v110", "v110"), COMPRESSED), ("latest", {})]
)
@pytest.mark.parametrize("kind", ["<f4", ">f8", "<f2", "u1", "<i8"])
def test_hdf5(tmp_path, kind, library, options):
    with h5py.File(tmp_path / "a.hdf5", "w", libver=library) as file:
        file.create_dataset("train", data=WHOLE.astype(kind), **options)
    assert index_of(tmp_path / "a.hdf5") == clean(tmp_path, WHOLE)


@pytest.mark.parametrize("distance", ["euclidean", "angular", "hamming"])
def test_one_ann_benchmarks_file_is_enough(tmp_path, distance):
    rows = np.random.default_rng(1).normal(size=(320, 20)) * np.linspace(1, 5, 320)[:, None]
    rows = rows > 0 if distance == "hamming" else rows.astype("f4")
    seen = rows / np.linalg.norm(rows, axis=1, keepdims=True) if distance == "angular" else rows.astype("f8")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.attrs["distance"] = distance
        file["train"], file["test"] = rows[20:], rows[:20]
        file["neighbors"] = np.square(seen[:20, None] - seen[20:]).sum(axis=2).argsort()[:, :10]
    assert json.loads(acng("eval", tmp_path / "a.h5", "--json").stdout)["curve"][-1]["recall"] == 1
    compared = json.loads(acng("compare", tmp_path / "a.h5", "--graphs", "cng", "--json").stdout)
    assert compared["graphs"][0]["at_recall"]["recall"] >= 0.99


def test_hdf5_that_promises_too_much(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("train", (10**9, 1000), "f4", chunks=(10, 1000))
    refused = acng("build", tmp_path / "a.h5", "-o", tmp_path / "index")
    assert refused.returncode == 1 and "cannot fit" in refused.stderr


def test_the_newest_compressed_hdf5_layout_is_refused(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w", libver="latest") as file:
        file.create_dataset("train", data=WHOLE, **COMPRESSED)
    refused = acng("build", tmp_path / "a.h5", "-o", tmp_path / "index")
    assert refused.returncode == 1 and "layout version" in refused.stderr
