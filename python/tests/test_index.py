"""The package as a user has it installed."""

import doctest
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import alpha_cng
import numpy as np
import pytest
from alpha_cng import Groups, IdSet, Index

RANDOM = np.random.default_rng(0)
ROWS = RANDOM.integers(0, 100, (1500, 12))
QUERIES = RANDOM.integers(0, 100, (40, 12))
DISTANCES = np.linalg.norm(QUERIES[:, None] - ROWS, axis=2)


@pytest.fixture
def index():
    return Index.build(ROWS)


def unaligned(rows):
    values = np.zeros(rows.size * 4 + 1, "u1")[1:].view("f4").reshape(rows.shape)
    values[:] = rows
    return values


def test_the_docstring_runs():
    assert doctest.testmod(alpha_cng) == (0, 4)


@pytest.mark.parametrize(
    "dress",
    [lambda rows, kind=kind: rows.astype(kind) for kind in ["f2", "f4", ">f4", "f8", "g", "i1", "u1", "i8", "u2"]]
    + [np.asfortranarray, np.ndarray.tolist, unaligned, lambda rows: np.repeat(rows.astype("f4"), 2, axis=1)[:, ::2]],
)
def test_any_array_gives_the_true_neighbours(dress):
    index, queries = Index.build(dress(ROWS), metric="Euclidean"), dress(QUERIES)
    ids, distances = index.search(queries, 5, recall=1)
    assert (ids.dtype, distances.dtype) == (np.int64, np.float32)
    assert ids.tolist() == DISTANCES.argsort(kind="stable")[:, :5].tolist()
    np.testing.assert_allclose(distances, np.sort(DISTANCES)[:, :5], rtol=1e-6)
    assert index.search(queries[3], 5, recall=1)[0].tolist() == ids[3].tolist()


def test_booleans_are_bits():
    index = Index.build(ROWS > 50, metric="hamming")
    assert index.dimension == 2
    wanted = np.sort(((QUERIES[:, None] > 50) != (ROWS > 50)).sum(axis=2))[:, :3]
    assert index.search(QUERIES > 50, 3)[1].tolist() == wanted.tolist()


def test_filters_and_radius(index):
    for among in [7, 9], np.array([9, 7, 5000]), IdSet(range(7, 10, 2)):
        ids, distances = index.search(QUERIES, 3, among=among)
        assert np.sort(ids).tolist() == [[-1, 7, 9]] * 40 and np.isinf(distances[:, 2]).all()
    odd = index.search(QUERIES, 3, filter=lambda id: id % 2 and index.get(id) is not None)[0]
    assert odd.tolist() == (2 * DISTANCES[:, 1::2].argsort(kind="stable")[:, :3] + 1).tolist()
    assert (index.search(QUERIES, radius=80.5)[0] >= 0).sum() == (DISTANCES <= 80.5).sum()
    with pytest.raises(ZeroDivisionError):
        index.search(QUERIES, filter=lambda id: 1 / 0)


def test_keys_and_updates(tmp_path):
    index = Index(12)
    assert index.insert(ROWS[:3], ["a", "b", 2**64 - 1]).tolist() == [0, 1, 2]
    assert index.upsert(ROWS[3:5], ["b", "c"]).tolist() == [1, 3]
    index.remove_keys(["a"])
    index.save(tmp_path / "index")
    copies = Index.open(tmp_path / "index"), Index.open_mapped(tmp_path / "index"), pickle.loads(pickle.dumps(index))
    for copy in copies:
        assert copy.keys_of(copy.search(ROWS[2:5], 1)[0]).tolist() == [[2**64 - 1], ["b"], ["c"]]
        assert copy.search(ROWS[3], among=copy.ids_of(["c", "z"]))[0].tolist() == [3]
        assert (len(copy), copy.id_of("a"), copy.get(1).tolist()) == (3, None, ROWS[3].tolist())


def test_sample_queries_are_kept():
    assert Index.build(ROWS, "ip", sample_queries=QUERIES).info()["sample_queries"] == 40


@pytest.mark.parametrize(
    "call, error, words",
    [
        (lambda index: index.search([1, 2]), ValueError, "expected 12 dimensions, found 2"),
        (lambda index: index.search(np.zeros((1, 1, 12))), ValueError, "one or two axes"),
        (lambda index: index.search(ROWS * 1j), TypeError, "real numbers"),
        (lambda index: index.search(ROWS, among=list(ROWS[:, 0] > 5)), TypeError, "integer"),
        (lambda index: index.insert([ROWS[0], [np.nan] * 12]), ValueError, "row 1: column 0 is NaN"),
        (lambda index: index.remove([3, 9999]), KeyError, "id 9999"),
        (lambda index: index.save("/no/such/folder/index"), FileNotFoundError, "No such"),
        (lambda index: Index.open(__file__), ValueError, "not an alpha-cng index"),
        (lambda index: Index.build(ROWS, "taxi"), ValueError, "one of l2"),
        (lambda index: Index.build(ROWS[:2], keys=[1, 1]), ValueError, "also that of row 0"),
        (lambda index: Index.build(np.broadcast_to(0.5, (2**31 - 1, 60_000))), MemoryError, "MB"),
    ],
)
def test_errors_change_nothing(index, call, error, words):
    with pytest.raises(error, match=words):
        call(index)
    assert len(index) == 1500


def test_threads_share_an_index(index):
    def work(task):
        added = index.insert(QUERIES[task] + 0.5)
        found = index.search(QUERIES[task] + 0.5, 1, filter=(lambda id: len(index)) if task % 2 else None)[0]
        index.search(QUERIES)
        index.remove(added)
        return found.tolist() == added.tolist()

    with ThreadPoolExecutor(8) as threads:
        assert all(threads.map(work, range(40)))
    assert len(index) == 1500


def test_ctrl_c_ends_a_build():
    """The timer's thread can run only if the build has let go of the interpreter."""
    rows, built = RANDOM.random((1_000_000, 24), "f4"), []
    # A process that a shell starts in the background ignores the signal.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        # No bytecode runs between the build's end and `extend`, so only the build itself can have raised.
        built.extend(map(Index.build, [rows]))
    assert not built


def test_a_forked_process_can_work(index):
    child = multiprocessing.get_context("fork").Process(target=lambda: index.search(QUERIES))
    child.start()
    child.join(120)
    child.kill()
    assert child.exitcode == 0


def test_sets_of_ids_and_a_set_for_each_query():
    index = Index.build(np.arange(100.0)[:, None])
    low, odd = IdSet(range(10)), IdSet(np.arange(100) % 2 == 1)
    assert (len(low | odd), list(low & odd), list(low - odd)) == (55, [1, 3, 5, 7, 9], [0, 2, 4, 6, 8])
    low.add(50)
    low.update([60, 70])
    assert 60 in pickle.loads(pickle.dumps(low)) and 61 not in low and "a" not in low
    assert index.search([[58.2], [58.2]], 1, among=[low, odd])[0].tolist() == [[60], [59]]
    with pytest.raises(ValueError, match="one for each of 2 queries"):
        index.search([[1.0], [2.0]], among=[low])


def test_groups():
    index, decades = Index.build(np.arange(100.0)[:, None]), np.arange(100) // 10
    assert index.search([7.2], 2, groups=decades)[0].tolist() == [7, 10]
    assert index.search([[7.2]], 2, groups=Groups(map(str, decades)), per_group=2)[0].tolist() == [[7, 8, 10, 11]]
    for labels in decades[:99], [np.nan] * 100:
        with pytest.raises(ValueError, match="group"):
            index.search([7.2], groups=labels)


@pytest.mark.parametrize("call", ["index.insert(numpy.ones(1024, 'f'))", "pickle.dumps(index)"])
def test_a_lack_of_memory_is_an_exception(tmp_path, call):
    Index.build(RANDOM.normal(size=(10_000, 8)) @ RANDOM.normal(size=(8, 1024))).save(tmp_path / "index")
    script = f"""
import pickle, resource, numpy, alpha_cng
index = alpha_cng.Index.open("index")
resource.setrlimit(resource.RLIMIT_AS, (int(open("/proc/self/statm").read().split()[0]) * 4096 + 25_000_000, -1))
try:
    {call}
except MemoryError:
    print(len(index))
"""
    environment = os.environ | {"MALLOC_ARENA_MAX": "1"}
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment) == b"10000\n"


def test_an_index_on_given_edges_searches_and_only_removes():
    rows = np.random.default_rng(0).standard_normal((500, 8), np.float32)
    edges = np.pad(alpha_cng.nearest(rows, rows, 13)[0], ((0, 0), (0, 2)), constant_values=-1)
    index = Index.build(rows, edges=edges, entry=3)
    assert (index.info()["graph"], index.info()["max_degree"]) == ("custom", 12)
    index.remove([0])
    assert (index.search(rows[1:50], 1)[0].ravel() == np.arange(1, 50)).all()
    with pytest.raises(ValueError, match="can only hide removed vectors"):
        index.insert(rows[:1])
    for keywords in (
        {"entry": 3},
        {"edges": edges[1:]},
        {"edges": edges + 1},
        {"edges": edges, "max_degree": 8},
        {"effort": 0},
    ):
        with pytest.raises(ValueError):
            Index.build(rows, **keywords)
