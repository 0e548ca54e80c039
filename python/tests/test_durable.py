"""Updates that survive a crash."""

import errno
import os
import pickle
import subprocess
import sys
import time

import numpy as np
import pytest
from alpha_cng import DurableIndex, Index

ROWS = np.random.default_rng(0).normal(size=(1500, 8)).astype("f4")


@pytest.fixture
def path(tmp_path):
    Index.build(ROWS[:400], keys=range(400)).save(tmp_path / "index")
    return tmp_path / "index"


def state(index):
    return index.ids().tolist(), index.keys(), index.get_many(index.ids()).tolist()


def in_child(code, path):
    start = "import os, resource, signal, sys\nfrom alpha_cng import DurableIndex, Index\npath = sys.argv[1]\n"
    return subprocess.run([sys.executable, "-c", start + code, path], capture_output=True, text=True, check=False)


def test_every_update_is_seen_by_whoever_opens_the_file(path):
    with DurableIndex(path) as index:
        index.insert(ROWS[400], ["new"])
        index.update(ROWS[401], [7], remove_keys=[8])
        with pytest.raises(KeyError):
            index.update(ROWS[402], ["never"], remove_keys=["missing"])
        for other in Index.open(path), Index.open_mapped(path), pickle.loads(pickle.dumps(index)):
            assert state(other) == state(index) and len(other) == 400 and "new" in other
        for refused in DurableIndex, index.save:
            with pytest.raises(ValueError, match="durable writer"):
                refused(path)
        index.checkpoint()
    index.close()
    assert os.listdir(path.parent) == ["index"] and index.search(ROWS[401], k=1)[0].tolist() == [7]
    with pytest.raises(ValueError, match="closed"):
        index.remove([1])
    with pytest.raises(ValueError, match="sync_every"):
        DurableIndex(path, sync_every=0)
    with pytest.raises(FileNotFoundError):
        DurableIndex(path.parent / "missing")


def test_a_killed_process_loses_nothing(path):
    code = "index = DurableIndex(path, sync_every=100)\nindex.remove([3, 4])\nos.kill(os.getpid(), signal.SIGKILL)"
    assert in_child(code, path).returncode == -9
    assert len(DurableIndex(path)) == 398


def test_a_full_disk_is_an_error_that_changes_nothing(path):
    code = """
index = DurableIndex(path)
index.remove([3])
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (300, -1))
try:
    index.upsert([[0.5] * 8] * 10, range(1000, 1010))
except OSError as error:
    print(error.errno, len(index))
index.remove([4])
"""
    assert in_child(code, path).stdout.split() == [str(errno.EFBIG), "399"]
    assert len(Index.open(path)) == 398


def test_checkpoints_and_rebuilds_come_by_themselves(path):
    with DurableIndex(path, sync_every=20) as index:
        for key in range(400, 1500):
            index.upsert(ROWS[key], [key])
        deadline = time.monotonic() + 60
        while index.info()["inserted"] == 1100 or len(pickle.dumps(index)) > 2 * path.stat().st_size:
            assert time.monotonic() < deadline
            index.upsert(ROWS[0], [0])
            index.sync()
    assert state(Index.open(path)) == state(index)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_forked_child_searches_and_leaves_the_log_alone(path):
    index = DurableIndex(path)
    index.remove([3])
    if (child := os.fork()) == 0:
        status = 1
        try:
            with pytest.raises(ValueError, match="another process"):
                index.remove([4])
            assert len(Index.open(path)) == len(index) == 399
            index.close()
            del index
            status = 0
        finally:
            os._exit(status)
    assert os.waitpid(child, 0)[1] == 0
    with pytest.raises(ValueError, match="durable writer"):
        DurableIndex(path)
    index.remove([5])
    assert len(Index.open(path)) == 398
