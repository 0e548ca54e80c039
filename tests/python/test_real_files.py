"""Files as numpy, h5py, pandas, polars, pyarrow, safetensors and gensim really write them.

ACNG names the program. Equal vectors give equal index files, so each file must build the very bytes that the clean
one does.
"""

import gzip
import json
import os
import subprocess

import h5py
import huggingface_hub
import ml_dtypes
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import safetensors.numpy
from gensim.models import KeyedVectors

WHOLE = np.random.default_rng(0).integers(3, 120, (80, 6))
FRACTIONS = WHOLE / 8 - 5
COMPRESSED = {"compression": "gzip", "shuffle": True, "chunks": (7, 4)}
NAMES = [f"word {row}, quoted" for row in range(len(WHOLE))]


def acng(*args, **options):
    return subprocess.run([os.environ["ACNG"], *map(str, args)], capture_output=True, text=True, **options)


def index_of(path, *flags):
    done = acng("build", path, "-o", path.parent / "index", *flags)
    assert done.returncode == 0, done.stderr
    return (path.parent / "index").read_bytes()


def refusal(path, *flags):
    done = acng("build", path, "-o", path.parent / "index", *flags)
    assert done.returncode == 1
    return done.stderr


def clean(folder, rows, *flags):
    (folder / "clean.fbin").write_bytes(np.array(rows.shape, "<u4").tobytes() + rows.astype("<f4").tobytes())
    return index_of(folder / "clean.fbin", *flags)


def clean_with_keys(folder, keys):
    (folder / "keys").write_text("\n".join(map(str, keys)))
    return clean(folder, FRACTIONS, "--keys", folder / "keys")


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


def test_a_pandas_index_needs_a_header_or_a_flag(tmp_path):
    pd.DataFrame(FRACTIONS).to_csv(tmp_path / "a.csv")
    assert index_of(tmp_path / "a.csv") == clean(tmp_path, FRACTIONS)
    pd.DataFrame(FRACTIONS).to_csv(tmp_path / "a.csv", header=False)
    assert "--labels yes" in refusal(tmp_path / "a.csv")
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
    acng("build", tmp_path / "a.h5", "--rows", "20", "-o", tmp_path / "part")
    of_part = acng("eval", tmp_path / "part", tmp_path / "a.h5", "--json")
    assert "exact search" in of_part.stderr and json.loads(of_part.stdout)["curve"][-1]["recall"] == 1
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


IDS = np.arange(80) * 7 + 2**60
TEXTS = [f'line {row}, "quoted"\nand 2.5 more' for row in range(80)]
LISTS = pd.DataFrame({"id": IDS, "text": TEXTS, "embedding": FRACTIONS.tolist(), "score": FRACTIONS[:, 0]})
ARRAYS = LISTS.assign(embedding=list(FRACTIONS.astype("f4")))
WIDE = pd.DataFrame(FRACTIONS).add_prefix("f").assign(text=TEXTS, id=IDS, label=WHOLE[:, 0] % 3)
TABLE_WRITERS = {
    "lists.csv": LISTS.to_csv,
    "arrays.csv": ARRAYS.to_csv,
    "wide.csv.gz": WIDE.to_csv,
    "wide.tsv": lambda path: WIDE.to_csv(path, sep="\t", index=False),
    "polars.csv": pl.from_pandas(WIDE).write_csv,
    "lists.jsonl.gz": lambda path: LISTS.to_json(path, orient="records", lines=True),
    "wide.jsonl": lambda path: WIDE.to_json(path, orient="records", lines=True),
    "polars.ndjson": pl.from_pandas(LISTS).write_ndjson,
    "arrays.parquet": ARRAYS.to_parquet,
    "wide.parquet": WIDE.set_index(IDS).to_parquet,
    "polars.parquet": pl.from_pandas(LISTS).cast({"embedding": pl.Array(pl.Float32, 6)}).write_parquet,
}


@pytest.mark.parametrize("name", TABLE_WRITERS)
def test_tables_with_other_columns(tmp_path, name):
    TABLE_WRITERS[name](tmp_path / name)
    assert index_of(tmp_path / name) == clean(tmp_path, FRACTIONS)
    assert index_of(tmp_path / name, "--key-column", "id") == clean_with_keys(tmp_path, IDS)
    note = acng("build", tmp_path / name, "-o", tmp_path / "index").stderr.splitlines()[0]
    assert "read 80 vectors of 6 dimensions" in note and '"text"' in note.partition("left out")[2]


@pytest.mark.parametrize("compression", ["none", "snappy", "gzip", "brotli", "lz4", "zstd"])
@pytest.mark.parametrize("kind", ["f2", "f4", "f8", "u1", "i8"])
def test_parquet(tmp_path, compression, kind):
    lists = pa.FixedSizeListArray.from_arrays(WHOLE.astype(kind).ravel(), 6)
    pq.write_table(pa.table({"v": lists}), tmp_path / "a.parquet", row_group_size=70, compression=compression)
    assert index_of(tmp_path / "a.parquet") == clean(tmp_path, WHOLE)


@pytest.mark.parametrize("fault", [None, [], [1.0, None], [1.0]])
def test_a_faulty_parquet_row_is_named(tmp_path, fault):
    pq.write_table(pa.table({"v": [[0.5, 1.0]] * 70 + [fault]}), tmp_path / "a.parquet")
    assert "row 70" in refusal(tmp_path / "a.parquet")


def test_shards_are_one_set(tmp_path):
    (tmp_path / "set").mkdir()
    (tmp_path / "set/_SUCCESS").touch()
    parts = [tmp_path / f"set/part-{part}.parquet" for part in (8, 9, 10, 11)]
    for at, part in enumerate(parts):
        ARRAYS[20 * at : 20 * at + 20].to_parquet(part)
    assert index_of(tmp_path / "set") == clean(tmp_path, FRACTIONS)
    assert acng("build", *parts, "-o", tmp_path / "first", "--rows", 30).returncode == 0
    assert (tmp_path / "first").read_bytes() == clean(tmp_path, FRACTIONS[:30])
    pd.DataFrame({"embedding": [[0.5]]}).to_parquet(parts[2])
    assert "part-10.parquet: expected 6 dimensions" in refusal(tmp_path / "set")


@pytest.mark.parametrize("name", ["a.npy", "fortran.npy", "lists.csv", "wide.jsonl"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_standard_input(tmp_path, name, pack):
    rows = np.asfortranarray(FRACTIONS) if name == "fortran.npy" else FRACTIONS
    TABLE_WRITERS.get(name, lambda path: np.save(path, rows))(tmp_path / name)
    command = [os.environ["ACNG"], "build", "-", "-o", tmp_path / "piped"]
    subprocess.run(command, input=pack((tmp_path / name).read_bytes()), check=True)
    assert (tmp_path / "piped").read_bytes() == clean(tmp_path, FRACTIONS)


def write_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


ARRAY_WRITERS = {
    "a.npz": lambda path, arrays: np.savez(path, **arrays),
    "packed.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "a.safetensors": lambda path, arrays: safetensors.numpy.save_file(arrays, path),
    "a.h5": write_hdf5,
}


@pytest.mark.parametrize("name", ARRAY_WRITERS)
def test_one_array_needs_no_flag_and_several_are_listed(tmp_path, name):
    ARRAY_WRITERS[name](tmp_path / name, {"ids": IDS, "table": FRACTIONS})
    assert index_of(tmp_path / name) == clean(tmp_path, FRACTIONS)
    ARRAY_WRITERS[name](tmp_path / name, {"other": WHOLE[:9], "table": FRACTIONS})
    assert '--column: "table" [80, 6], "other" [9, 6]' in refusal(tmp_path / name)
    assert index_of(tmp_path / name, "--column", "table") == clean(tmp_path, FRACTIONS)


def test_bf16(tmp_path):
    safetensors.numpy.save_file({"a": FRACTIONS.astype(ml_dtypes.bfloat16)}, tmp_path / "a.safetensors")
    assert index_of(tmp_path / "a.safetensors") == clean(tmp_path, FRACTIONS)


def test_a_real_models_embedding_table(tmp_path):
    (tmp_path / "a.safetensors").symlink_to(
        huggingface_hub.hf_hub_download("sentence-transformers/all-MiniLM-L6-v2", "model.safetensors")
    )
    name = "embeddings.word_embeddings.weight"
    assert f'--column: "{name}" [30522, 384]' in refusal(tmp_path / "a.safetensors")
    rows = safetensors.numpy.load_file(tmp_path / "a.safetensors")[name][:500]
    assert index_of(tmp_path / "a.safetensors", "--column", name, "--rows", 500) == clean(tmp_path, rows)


@pytest.mark.parametrize("name", ["a.bin", "a.bin.gz", "a.vec"])
def test_gensim(tmp_path, name):
    words, model = [f"wörd{row}" for row in range(80)], KeyedVectors(6)
    model.add_vectors(words, FRACTIONS)
    model.save_word2vec_format(str(tmp_path / name), binary="bin" in name)
    assert index_of(tmp_path / name, "--key-column", 0) == clean_with_keys(tmp_path, words)


BITS = np.random.default_rng(2).random((80, 11)) > 0.5
BIT_WRITERS = {
    "a.npy": lambda path: np.save(path, BITS),
    "a.csv": pd.DataFrame(BITS).add_prefix("b").to_csv,
    "lists.csv": pd.DataFrame({"v": BITS.tolist()}).to_csv,
    "a.jsonl": pl.DataFrame({"v": BITS.tolist()}).write_ndjson,
    "a.parquet": pl.DataFrame({"v": BITS.tolist()}).write_parquet,
    **{name: lambda path, write=write: write(path, {"v": BITS}) for name, write in ARRAY_WRITERS.items()},
}


@pytest.mark.parametrize("name", BIT_WRITERS)
def test_booleans_are_packed_alike(tmp_path, name):
    BIT_WRITERS[name](tmp_path / name)
    assert index_of(tmp_path / name, "--metric", "hamming") == clean(tmp_path, np.packbits(BITS, 1), "--metric=hamming")
    assert acng("search", tmp_path / "index", tmp_path / name, "-k", 1).stdout.count("\t0\n") == 80


def test_a_vibe_file_with_sample_queries_and_zero_vectors(tmp_path):
    with h5py.File(tmp_path / "a.hdf5", "w") as file:
        file.attrs["distance"] = "normalized"
        file.update(train=np.vstack([FRACTIONS, np.zeros((2, 6))]), test=FRACTIONS[:5], learn=FRACTIONS[:30])
    assert "2 zero vectors" in acng("build", tmp_path / "a.hdf5", "-o", tmp_path / "index").stderr
    info = json.loads(acng("info", tmp_path / "index", "--json").stdout)
    assert (info["points"], info["metric"], info["sample_queries"]) == (82, "cosine", 30)
