"""Arrow files, and the types that Parquet and HDF5 describe in their own metadata."""

import datetime
import decimal
import json
import os
import subprocess
import uuid

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

ROWS = np.random.default_rng(0).integers(-2000, 2000, (70, 4)) / 8
LISTS = pa.array(list(np.float32(ROWS)))


def run(*args):
    return subprocess.run([os.environ["ACNG"], *map(str, args)], capture_output=True, text=True, timeout=60)


def found(path, rows, *flags):
    """The key or id that each row finds, which must be at distance 0."""
    built = run("build", path, "-o", path.parent / "index", *flags)
    assert built.returncode == 0, built.stderr
    np.save(path.parent / "queries.npy", np.float32(rows))
    lines = run("search", path.parent / "index", path.parent / "queries.npy", "-k", 1).stdout.splitlines()
    assert [float(line.split("\t")[2]) for line in lines] == [0] * len(rows)
    return [line.split("\t")[1] for line in lines]


@pytest.mark.parametrize("new", [pa.ipc.new_stream, pa.ipc.new_file])
def test_arrow_in_both_forms(tmp_path, new):
    table, path = pa.table({"k": [f"w{row}" for row in range(70)], "n": range(70), "e": LISTS}), tmp_path / "a.arrow"
    with new(str(path), table.schema) as writer:
        writer.write_table(table, max_chunksize=30)
    assert found(path, ROWS, "--key-column", "k") == table["k"].to_pylist()
    path.write_bytes(path.read_bytes()[:1500])
    assert run("build", path, "-o", tmp_path / "index").returncode == 1


DAYS = [datetime.date(1899, 12, 31) + datetime.timedelta(731 * step) for step in range(70)]
UUIDS = [uuid.UUID(int=7**40 + step) for step in range(70)]


@pytest.mark.parametrize("keys", [DAYS, UUIDS])
def test_parquet_decimals_beside_a_map_with_dates_or_uuids_as_keys(tmp_path, keys):
    columns = {
        "k": pa.array(keys),
        "tags": pa.array([[("score", 0.5)]] * 70, pa.map_(pa.string(), pa.float64())),
        "e": pa.array([list(map(decimal.Decimal, row)) for row in ROWS], pa.list_(pa.decimal128(12, 3))),
    }
    pq.write_table(pa.table(columns), tmp_path / "a.parquet")
    assert found(tmp_path / "a.parquet", ROWS, "--key-column", "k") == list(map(str, keys))
    assert json.loads(run("info", tmp_path / "index", "--json").stdout)["dimension"] == 4


def test_hdf5_integers_of_twelve_bits(tmp_path):
    stored = h5py.h5t.STD_I16LE.copy()
    stored.set_precision(12)
    stored.set_offset(2)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        dataset = h5py.h5d.create(file.id, b"rows", stored, h5py.h5s.create_simple(ROWS.shape))
        dataset.write(h5py.h5s.ALL, h5py.h5s.ALL, np.int16(8 * ROWS))
    assert found(tmp_path / "a.h5", 8 * ROWS) == list(map(str, range(70)))
