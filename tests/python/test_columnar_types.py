"""Arrow files, and the types that Parquet and HDF5 describe in their own metadata."""

import base64
import datetime
import decimal
import json
import os
import subprocess
import uuid

import h5py
import ml_dtypes
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.feather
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


DECIMALS = [decimal.Decimal(10**30 + step) for step in range(70)]
WORDS = [f"w{row}" for row in range(70)]
WRITERS = {"a.parquet": pq.write_table, "a.feather": pyarrow.feather.write_feather}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("keys", [DAYS, UUIDS, DECIMALS])
def test_decimals_beside_a_map_with_keys_of_other_types(tmp_path, keys, name):
    columns = {
        "k": pa.array(keys),
        "tags": pa.array([[("score", 0.5)]] * 70, pa.map_(pa.string(), pa.float64())),
        "e": pa.array([list(map(decimal.Decimal, row)) for row in ROWS], pa.list_(pa.decimal128(12, 3))),
    }
    WRITERS[name](pa.table(columns), tmp_path / name)
    assert found(tmp_path / name, ROWS, "--key-column", "K") == list(map(str, keys))
    assert json.loads(run("info", tmp_path / "index", "--json").stdout)["dimension"] == 4


def test_hdf5_integers_of_twelve_bits(tmp_path):
    stored = h5py.h5t.STD_I16LE.copy()
    stored.set_precision(12)
    stored.set_offset(2)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        dataset = h5py.h5d.create(file.id, b"rows", stored, h5py.h5s.create_simple(ROWS.shape))
        dataset.write(h5py.h5s.ALL, h5py.h5s.ALL, np.int16(8 * ROWS))
    assert found(tmp_path / "a.h5", 8 * ROWS) == list(map(str, range(70)))


@pytest.mark.parametrize("name", WRITERS)
def test_a_pandas_index_categories_and_records(tmp_path, name):
    frame = pd.DataFrame(ROWS, pd.Index(np.arange(70) / 7, name="time"), list("abcd")).assign(k=pd.Categorical(WORDS))
    WRITERS[name](pa.Table.from_pandas(frame), tmp_path / name)
    assert found(tmp_path / name, ROWS, "--key-column", "k") == WORDS
    answers = [{"k": word, "data": [{"index": 0, "e": list(row)}]} for word, row in zip(WORDS, ROWS, strict=True)]
    WRITERS[name](pa.table({"answer": answers}), tmp_path / name)
    assert found(tmp_path / name, ROWS, "--column", "answer.data.e", "--key-column", "answer.k") == WORDS
    notes = {"boxes": [[[0.5], [1.5]]] * 70, "answers": [{"start": [1, 2]}] * 70}
    WRITERS[name](pa.table({"e": LISTS, **notes}), tmp_path / name)
    assert len(found(tmp_path / name, ROWS)) == 70


@pytest.mark.parametrize("compression", ["uncompressed", "lz4", "zstd"])
@pytest.mark.parametrize("write", [pl.DataFrame.write_ipc, pl.DataFrame.write_ipc_stream])
def test_arrow_from_polars(tmp_path, write, compression):
    frame = pl.DataFrame({"k": WORDS, "e": ROWS}).cast({"k": pl.Categorical})
    write(frame, tmp_path / "a.ipc", compression=compression)
    assert found(tmp_path / "a.ipc", ROWS, "--key-column", "k") == WORDS
    command = [os.environ["ACNG"], "build", "-", "-o", tmp_path / "piped", "--key-column", "k"]
    subprocess.run(command, input=(tmp_path / "a.ipc").read_bytes(), check=True)
    assert (tmp_path / "piped").read_bytes() == (tmp_path / "index").read_bytes()


def test_arrow_that_unpacks_too_far_is_refused(tmp_path):
    zeros = pa.FixedSizeListArray.from_arrays(np.zeros(1 << 25, "f4"), 1024)
    pyarrow.feather.write_feather(pa.table({"e": zeros}), tmp_path / "a.feather", compression="zstd")
    assert "unpack" in run("build", tmp_path / "a.feather", "-o", tmp_path / "index").stderr


@pytest.mark.parametrize("name", [*WRITERS, "a.csv", "a.jsonl"])
@pytest.mark.parametrize("dtype", ["f32", "f64", "f16", "bf16", "i8"])
def test_bytes_are_read_as_f32_only_where_they_plainly_are(tmp_path, name, dtype):
    kind = {"f32": "<f4", "f64": "<f8", "f16": "<f2", "bf16": ml_dtypes.bfloat16, "i8": "i1"}[dtype]
    rows = np.float16(np.random.default_rng(1).normal(size=(70, 32)) * (30 if dtype == "i8" else 1)).astype(kind)
    rows[0, 0] = -0.0
    blobs, path = [row.tobytes() for row in rows], tmp_path / name
    frame = pd.DataFrame({"k": WORDS, "e": [base64.b64encode(blob).decode() for blob in blobs]})
    if name in WRITERS:
        WRITERS[name](pa.table({"k": WORDS, "e": blobs}), path)
    else:
        path.write_text(frame.to_csv() if name == "a.csv" else frame.to_json(orient="records", lines=True))
    assert found(path, rows, "--key-column", "k", "--dtype", dtype) == WORDS
    for flags in [], ["--column", "e"]:
        if dtype == "f32":
            assert len(found(path, rows, *flags)) == 70
        else:
            assert "--dtype" in run("build", path, "-o", tmp_path / "index", *flags).stderr


def test_text_that_is_not_utf8_fails_only_as_a_key(tmp_path):
    latin = pa.array([f"é{row}".encode("latin-1") for row in range(70)]).view(pa.string())
    table, path = pa.table({"note": latin, "k": [f"é{row}" for row in range(70)], "e": LISTS}), tmp_path / "a.parquet"
    pq.write_table(table, path)
    assert found(path, ROWS, "--key-column", "k") == table["k"].to_pylist()
    assert "UTF-8" in run("build", path, "-o", tmp_path / "index", "--key-column", "note").stderr
    pq.write_table(pa.table({"doc": pa.StructArray.from_arrays([latin, LISTS], ["note", "e"]), "other": LISTS}), path)
    assert "may be any of" in run("build", path, "-o", tmp_path / "index").stderr
    assert len(found(path, ROWS, "--column", "doc.e")) == 70


def test_a_tensor_may_have_axes_of_one(tmp_path):
    header = json.dumps({"e": {"dtype": "F32", "shape": [1, 70, 4], "data_offsets": [0, 1120]}}).encode()
    path = tmp_path / "a.safetensors"
    path.write_bytes(len(header).to_bytes(8, "little") + header + np.float32(ROWS).tobytes())
    assert found(path, ROWS) == [str(row) for row in range(70)]


@pytest.mark.parametrize("name", WRITERS)
def test_two_columns_of_lists_cannot_trade_a_number(tmp_path, name):
    cuts = [2] * 69 + [3]
    halves = {
        "a": [row[:cut] for row, cut in zip(ROWS, cuts, strict=True)],
        "b": [row[cut:] for row, cut in zip(ROWS, cuts, strict=True)],
    }
    WRITERS[name](pa.table(halves), tmp_path / name)
    assert found(tmp_path / name, ROWS[:69], "--column", "a,b", "--rows", 69) == list(map(str, range(69)))
    refused = run("build", tmp_path / name, "-o", tmp_path / "index", "--column", "a,b")
    assert refused.returncode == 1 and 'row 69: expected 2 numbers in column "a", found 3' in refused.stderr


@pytest.mark.parametrize("name", ["a.csv", "a.json", *WRITERS])
def test_a_counter_among_integers_is_no_dimension(tmp_path, name):
    colours, path = np.random.default_rng(0).integers(0, 256, (70, 3)), tmp_path / name
    table = pd.DataFrame({"n": range(70), **dict(zip("rgb", colours.T, strict=True))})
    if name in WRITERS:
        WRITERS[name](pa.table(table), path)
    else:
        path.write_text(table.to_csv(index=False) if name == "a.csv" else table.to_json(orient="records"))
    refused = run("build", path, "-o", tmp_path / "index")
    assert refused.returncode == 1 and 'column "n" counts the rows' in refused.stderr
    assert found(path, colours, "--column", "r,g,b") == list(map(str, range(70)))
