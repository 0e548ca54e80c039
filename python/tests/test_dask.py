"""Shards on a local cluster of several processes."""

import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor, wait

import dask.array
import numpy as np
import pyarrow
import pyarrow.parquet
import pytest
from alpha_cng import DiskIndex, Index
from alpha_cng.dask import ShardedIndex
from distributed import Client, LocalCluster

RANDOM = np.random.default_rng(0)
ROWS = RANDOM.normal(size=(9000, 32)).astype("f4")
QUERIES = RANDOM.normal(size=(200, 32)).astype("f4")
TRUTH = (np.square(ROWS).sum(axis=1) - 2 * QUERIES @ ROWS.T).argsort()[:, :10]


def recall(ids):
    return (ids[:, :, None] == TRUTH[:, None]).sum() / TRUTH.size


@pytest.fixture
def client():
    with LocalCluster(n_workers=3, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        with Client(cluster, set_as_default=False) as client:
            yield client


def test_answers_stay_whole_when_a_worker_is_killed(client, tmp_path):
    index = ShardedIndex.build(client, dask.array.from_array(ROWS, (2500, 16)), tmp_path, metric="l2")
    ids, distances = index.search(QUERIES, beam=32)
    assert len(index) == 9000 and recall(ids) >= recall(Index.build(ROWS).search(QUERIES, beam=32)[0])
    np.testing.assert_allclose(distances, np.linalg.norm(QUERIES[:, None] - ROWS[ids], axis=2), rtol=1e-5)

    # One worker that holds a shard is frozen, so the search is sure to be waiting for it when it dies.
    victim = next(worker for worker, keys in client.has_what().items() if any("open" in str(key) for key in keys))
    process = client.run(os.getpid, workers=[victim])[victim]
    os.kill(process, signal.SIGSTOP)
    with ThreadPoolExecutor(1) as thread:
        searching = thread.submit(index.search, QUERIES, beam=32)
        was_waiting = not wait([searching], timeout=1).done
        os.kill(process, signal.SIGKILL)
        assert was_waiting and searching.result(120)[0].tolist() == ids.tolist()
    assert ShardedIndex(client, tmp_path).search(QUERIES[7], beam=32)[0].tolist() == ids[7].tolist()
    with pytest.raises(FileExistsError):
        ShardedIndex.build(client, dask.array.from_array(ROWS), tmp_path)


def test_parquet_files_are_shards(client, tmp_path):
    files = [tmp_path / f"{name}.parquet" for name in "abcd"]
    for file, rows in zip(files, np.split(ROWS, [4, 4, 5000]), strict=True):
        lists = pyarrow.array(rows.tolist(), pyarrow.list_(pyarrow.float32()))
        if len(rows) == 0:
            lists = pyarrow.nulls(0)
        elif len(rows) == 4:
            lists = pyarrow.FixedShapeTensorArray.from_numpy_ndarray(rows)
        pyarrow.parquet.write_table(pyarrow.table({"embedding": lists}), file)
    index = ShardedIndex.from_parquet(client, files, "embedding", tmp_path / "index")
    assert recall(index.search(QUERIES, recall=1)[0]) == 1
    small, large = (next(tmp_path.glob(f"index/shard-*-{at}.acng")) for at in (0, 2))
    large.write_bytes(small.read_bytes())
    with pytest.raises(ValueError, match="should have 4996"):
        ShardedIndex(client, tmp_path / "index")
    large.unlink()
    with pytest.raises(FileNotFoundError):
        ShardedIndex(client, tmp_path / "index")


def test_a_cluster_may_start_empty_and_urls_are_refused(tmp_path):
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster) as client,
    ):
        with pytest.raises(ValueError, match="URL"):
            ShardedIndex.build(client, dask.array.from_array(ROWS), "memory://bucket/index")
        Index.build(ROWS[:9]).save(tmp_path / "only")
        (tmp_path / "shards.json").write_text('{"shards": [{"file": "only", "rows": 9, "dimension": 32}]}')
        threading.Timer(1, cluster.scale, [1]).start()
        assert ShardedIndex(client, tmp_path).search(ROWS[4], 1)[0].tolist() == [4]


def test_shards_can_be_small(client, tmp_path):
    index = ShardedIndex.build(client, dask.array.from_array(ROWS, (3000, 32)), tmp_path, store=8)
    assert recall(index.search(QUERIES, recall=0.95)[0]) >= 0.95
    np.save(tmp_path / "rows.npy", ROWS)
    assert recall(index.search(QUERIES, beam=3000, rerank=tmp_path / "rows.npy")[0]) == 1
    assert [Index.open(path).info()["roundings"] for path in tmp_path.glob("*.acng")] == [1, 1, 1]


@pytest.mark.parametrize("options", [{"disk": True}, {"disk": True, "store": 4, "memory": 64 << 20}])
def test_shards_on_disk(client, tmp_path, options):
    ShardedIndex.build(client, dask.array.from_array(ROWS, (4500, 32)), tmp_path, **options)
    assert [len(DiskIndex(path)) for path in tmp_path.glob("shard-*")] == [4500, 4500]
    np.save(tmp_path / "rows.npy", ROWS)
    rerank = tmp_path / "rows.npy" if "store" in options else None
    assert recall(ShardedIndex(client, tmp_path).search(QUERIES, recall=0.99, rerank=rerank)[0]) >= 0.98
