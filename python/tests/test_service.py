"""What a service and a notebook rely on."""

import contextlib
import errno
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import uuid

import numpy as np
import pytest
from alpha_cng import AnyIndex, DiskIndex, Groups, IdSet, Index

RANDOM = np.random.default_rng(0)
ROWS = RANDOM.normal(size=(2000, 8)).astype("f4")
DISTANCES = np.linalg.norm(ROWS[:50, None] - ROWS, axis=2)


def test_a_mask_means_the_rows_that_it_marks():
    index, mask = Index.build(ROWS[:6]), np.arange(6) > 3
    assert sorted(index.search(ROWS[0], among=mask)[0]) == [4, 5]
    index.remove(mask)
    assert index.ids().tolist() == [0, 1, 2, 3]
    for call in index.keys_of, index.ids_of, lambda mask: index.remove(list(mask)):
        with pytest.raises(TypeError, match="booleans"):
            call(mask)


def test_keys_of_every_kind():
    name = uuid.UUID(int=1)
    index = Index.build(ROWS[:4], keys=[-5, "7", name, 1])
    assert index.keys() == [-5, "7", str(name), 1] and name in index and 7 in index and None not in index
    assert index.upsert(ROWS[9:11], [7, "-5"]).tolist() == [1, 0] and len(index.upsert([], [])) == 0
    with pytest.warns(UserWarning, match="remove_keys"):
        index.remove([1])
    index.remove_keys(["gone", 1, 1], missing_ok=True)
    assert index.get_many(index.ids()).tolist() == ROWS[[10, 2]].tolist()
    with pytest.raises(TypeError, match="bytes"):
        Index.build(ROWS[:2], keys=b"ab")


def test_several_changes_are_one():
    index = Index.build(ROWS[:100], keys=map(str, range(100)))
    with pytest.raises(ValueError, match="NaN"):
        index.update([np.nan] * 8, ["new"], remove_keys=["3"])
    assert "3" in index
    assert index.update(ROWS[100], ["new"], remove_keys=["3"]).tolist() == [100] and "3" not in index


def test_pages_graphs_radii_and_merges():
    index = Index.merge([Index.build(ROWS[:900]), Index.build(ROWS[900:])])
    nearest = DISTANCES.argsort()
    assert np.concatenate([ids for ids, _ in index.pages(ROWS[0], 700, recall=1)]).tolist() == nearest[0].tolist()
    assert index.neighbours_of(3, 4)[0].tolist() == nearest[3, 1:5].tolist()
    assert index.knn_graph(4)[0][:50].tolist() == nearest[:, 1:5].tolist()
    starts, ids, distances = index.search_within(ROWS[:50], 1.5, recall=1)
    assert np.diff(starts).tolist() == (DISTANCES <= 1.5).sum(axis=1).tolist() and len(ids) == len(distances)
    assert index.search([])[0].shape == (0, 10)
    with pytest.raises(ValueError, match="row 70"):
        index.search(np.vstack([ROWS[:70], [np.nan] * 8]))


def test_an_index_on_disk(tmp_path):
    streamed = DiskIndex.build(iter(np.split(ROWS, 4)), tmp_path / "a", keys=range(5, 2005), memory=64 << 20)
    for index in streamed, Index.build(ROWS, keys=range(5, 2005)).to_disk(tmp_path / "b"):
        assert index.keys_of(index.search(ROWS[:50], 1)[0]).ravel().tolist() == list(range(5, 55))
        assert index.search(ROWS[0], among=index.ids_of([9]))[0].tolist() == [4]
        assert (len(index), index.get(7).tolist()) == (2000, ROWS[7].tolist())
    with pytest.raises(ValueError, match="takes no updates"):
        Index.open(tmp_path / "a")


def test_an_os_error_names_its_file(tmp_path):
    for call in Index.open, Index(2).save, DiskIndex:
        with pytest.raises(FileNotFoundError) as caught:
            call(tmp_path / "no/index")
        assert (caught.value.errno, caught.value.filename) == (errno.ENOENT, str(tmp_path / "no/index"))


@pytest.mark.parametrize("built", [0, 40_000])
def test_a_search_does_not_wait_for_an_update_and_ctrl_c_undoes_it(built):
    rows, phases = RANDOM.normal(size=(55_000, 32)), []
    index = Index.build(rows[:built])

    def search_and_interrupt(phase, done, total):
        phases.append(phase)
        if len(phases) == 1:
            assert len(index.search(rows[:4], 1)[0].ravel()) == min(built, 4)
            os.kill(os.getpid(), signal.SIGINT)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        index.insert(rows[built:], progress=search_and_interrupt)
    assert len(index) == built and index.insert(rows[0]).tolist() == [built]


def test_a_child_that_is_forked_beside_a_writer_can_search_and_update():
    index, stop = Index.build(ROWS, keys=range(2000)), threading.Event()

    def write():
        while not stop.is_set():
            index.upsert(ROWS[:50] + RANDOM.normal(), range(50))

    writer = threading.Thread(target=write)
    writer.start()
    try:
        for _ in range(5):
            child = multiprocessing.get_context("fork").Process(target=lambda: (index.search(ROWS), index.remove([99])))
            child.start()
            child.join(60)
            child.kill()
            assert child.exitcode == 0
    finally:
        stop.set()
        writer.join()


def test_daemon_threads_end_quietly():
    script = """
import threading, time, numpy, alpha_cng
rows = numpy.random.default_rng(0).normal(size=(200_000, 32))
small = alpha_cng.Index.build(rows[:2000])
def forever():
    while True:
        time.sleep(0.01)
class SlowArray:
    def __array__(self, dtype=None, copy=None):
        forever()
for work in (
    lambda: alpha_cng.Index.build(rows),
    lambda: small.search(rows, filter=lambda id: id % 2),
    lambda: small.search(SlowArray()),
    lambda: alpha_cng.distances(rows[0], SlowArray()),
    lambda: alpha_cng.Index.build(rows[:1], keys=(forever() for _ in "a")),
):
    threading.Thread(target=work, daemon=True).start()
class Slow:
    def __del__(self, sleep=time.sleep):
        sleep(0.3)
slow = Slow()
time.sleep(0.3)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, b"")


@pytest.fixture(params=["memory", "disk"])
def either(request, tmp_path):
    index = Index.build(ROWS, keys=[f"row {row}" for row in range(2000)])
    index.remove([3, 1999])
    return index if request.param == "memory" else index.to_disk(tmp_path / "index")


def test_either_index_has_every_call_that_reads(either):
    groups, nearest = np.arange(2000) // 20, [row for row in np.argsort(DISTANCES[0]) if row not in (3, 1999)]
    assert isinstance(either, AnyIndex) and (len(either), either.next_id) == (1998, 2000)
    assert either.keys() == [f"row {row}" for row in either.ids()]
    assert (either.id_of("row 7"), "row 3" in either, list(either.ids_of(["row 3", "row 4"]))) == (7, False, [4])
    assert np.array_equal(either.get_many([4, 2]), ROWS[[4, 2]])
    assert either.neighbours_of(0, 3)[0].tolist() == either.knn_graph(3, recall=1)[0][0].tolist() == nearest[1:4]
    assert groups[either.search(ROWS[0], 5, groups=groups)[0]].tolist() == list(dict.fromkeys(groups[nearest]))[:5]
    assert sorted(groups[np.concatenate([ids for ids, _ in either.pages(ROWS[0], 7, groups=groups)])]) == [*range(100)]
    assert either.search(ROWS[:2], 1, among=[IdSet([8]), IdSet([9])])[0].tolist() == [[8], [9]]
    assert pickle.loads(pickle.dumps(either)).keys() == either.keys()


def test_what_may_be_a_mask_is_not_taken_for_ids(either):
    mask = np.arange(2000) % 2 == 1
    for fitting in mask, mask[:1999], IdSet(mask[:100]):
        assert all(either.search(ROWS[0], among=fitting)[0] % 2 == 1)
    for wrong in mask[:1998], np.append(mask, True):
        with pytest.raises(ValueError, match="each of 2000 ids"):
            either.search(ROWS[0], among=wrong)
    for numbers in (
        mask.astype("u1"),
        mask[:50].astype("i1"),
        mask * np.uint8(255),
        mask[:50].astype(int),
        mask.astype(int).tolist(),
    ):
        with pytest.raises(TypeError, match="bool"):
            either.search(ROWS[0], among=numbers)
    assert either.get_many(np.uint8([0, 1, 0])).shape == (3, 8)
    assert sorted(either.search(ROWS[0], among=np.uint8([7, 1, 0]))[0]) == [0, 1, 7]


def test_groups_come_from_a_mapping_and_grow():
    index, groups = Index.build([[0.0], [1.0], [5.0]]), Groups({2: "b", 0: "a", 1: "a"})
    assert index.search([0.9], groups=groups)[0].tolist() == [1, 2]
    index.insert([[0.7], [2.0], [3.0]])
    groups = pickle.loads(pickle.dumps(groups))
    groups.append("b")
    groups.extend(["c", "a"])
    assert index.search([0.9], groups=groups)[0].tolist() == [1, 3, 4]
    for wrong, error in ({0: "a", 2: "b"}, ValueError), ({"a", "b"}, TypeError), ("ab", TypeError):
        with pytest.raises(error):
            Groups(wrong)


def test_readers_never_see_what_ctrl_c_takes_back():
    rows = RANDOM.normal(size=(9100, 32))
    index, seen = Index.build(rows[:6000]), [0]
    index.insert(rows[6000:8900])

    def interrupt_once_it_shows(*_):
        seen.append(len(index))
        if seen[-1] > 8900:
            raise KeyboardInterrupt

    with contextlib.suppress(KeyboardInterrupt):
        index.insert(rows[8900:], progress=interrupt_once_it_shows)
    assert (max(seen), len(index)) == (8900, 9100)
