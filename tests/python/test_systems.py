"""Systems that refuse a call, as strace makes them seem."""

import os
import subprocess

import numpy as np
import pytest


def acng(*args, failing=None):
    wrapper = []
    if failing:
        wrapper = ["strace", "-f", "-qq", "-o", os.devnull, f"-etrace={failing.split(':')[0]}", f"-einject={failing}"]
    return subprocess.run([*wrapper, os.environ["ACNG"], *args], capture_output=True, text=True, timeout=60)


@pytest.fixture(autouse=True)
def rows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("rows.npy", np.float32(np.random.default_rng(0).normal(size=(1000, 16))))


def test_a_save_needs_no_sync_but_fails_with_one_that_fails():
    assert acng("build", "rows.npy", "-o", "index", failing="fsync,fdatasync:error=EIO").returncode == 1
    assert not os.path.exists("index")
    for error in "EOPNOTSUPP", "EINVAL", "ENOTTY":
        assert acng("build", "rows.npy", "-o", error, failing=f"fsync,fdatasync:error={error}").returncode == 0
        assert acng("info", error).returncode == 0


def test_an_update_says_that_it_cannot_lock():
    acng("build", "rows.npy", "-o", "index")
    assert "cannot lock" in acng("insert", "index", "rows.npy", failing="flock:error=ENOSYS").stderr


def test_a_search_on_disk_tries_again_when_it_is_told_to():
    acng("build", "rows.npy", "-o", "index", "--disk")
    search = "search", "index", "rows.npy", "--rows", "20", "--beam", "20"
    assert acng(*search, failing="io_uring_enter:error=EAGAIN:when=3+7").stdout == acng(*search).stdout != ""
