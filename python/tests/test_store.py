"""An index that keeps only codes, and re-ranking on the original vectors."""

import pickle
import warnings

import numpy as np
import pytest
from alpha_cng import DiskIndex, Index

RANDOM = np.random.default_rng(0)
ROWS = (RANDOM.normal(size=(1530, 12)) @ RANDOM.normal(size=(12, 64))).astype("f4")
ROWS, QUERIES = ROWS[:1500], ROWS[1500:]
DISTANCES = np.linalg.norm(QUERIES[:, None] - ROWS, axis=2)
TRUTH = DISTANCES.argsort()[:, :10]


@pytest.fixture(params=["memory", "grown", "disk"])
def index(request, tmp_path):
    if request.param == "disk":
        return DiskIndex.build(ROWS, tmp_path / "index", store=4)
    if request.param == "memory":
        return pickle.loads(pickle.dumps(Index.build(ROWS, store=4)))
    grown = Index(64, store=4)
    for rows in np.split(ROWS, 15):
        grown.insert(rows)
    return grown


def test_codes_give_estimates_and_know_their_limit(index):
    assert index.info()["store"] == 4 and 0.85 < index.info()["best_recall"] < 0.99
    ids, distances = index.search(QUERIES)
    errors = np.abs(distances / np.take_along_axis(DISTANCES, ids, 1) - 1)
    assert 1e-3 < errors.mean() < 0.03
    assert 0 < np.linalg.norm(index.get(7) - ROWS[7]) < 0.15 * np.linalg.norm(ROWS[7])
    with pytest.raises(ValueError, match="re-rank"):
        index.search(QUERIES, recall=0.99)


def test_every_search_can_re_rank(index, tmp_path):
    np.save(tmp_path / "rows.npy", ROWS)
    for rerank in [np.load(tmp_path / "rows.npy", mmap_mode="r"), lambda ids: ROWS[ids].tolist()]:
        ids, distances = index.search(QUERIES, recall=1, rerank=rerank)
        assert (ids == TRUTH).all()
        np.testing.assert_allclose(distances, np.sort(DISTANCES)[:, :10], rtol=1e-5)
    exact = {"beam": 1500, "rerank": ROWS}
    assert (index.search(QUERIES[0], filter=lambda id: id != TRUTH[0, 0], k=9, **exact)[0] == TRUTH[0, 1:]).all()
    assert (index.search_within(QUERIES[:1], np.sort(DISTANCES[0])[9:11].mean(), **exact)[1] == TRUTH[0]).all()
    assert (next(index.pages(QUERIES[0], **exact))[0] == TRUTH[0]).all()
    nearest = np.sort(np.linalg.norm(ROWS - ROWS[3], axis=1))[1]
    assert index.neighbours_of(3, 1, **exact)[1][0] == pytest.approx(nearest, rel=1e-5)
    assert index.knn_graph(1, rerank=ROWS)[1][3, 0] == pytest.approx(nearest, rel=1e-5)


def test_wrong_originals_are_errors():
    index = Index.build(ROWS, store=8)
    for rerank, error, words in [
        (ROWS[::-1], ValueError, "not this index's"),
        (ROWS[:, :9], ValueError, "shape"),
        (ROWS[:9], IndexError, "out of bounds"),
        ("rows.npy", TypeError, "mmap_mode"),
        (lambda ids: 1 / 0, ZeroDivisionError, "zero"),
    ]:
        with pytest.raises(error, match=words):
            index.search(QUERIES, rerank=rerank)


def test_a_change_to_the_stored_vectors_is_warned_of():
    rows = RANDOM.integers(0, 255, (400, 64), "u1")
    with pytest.warns(UserWarning, match="do not fit u8"):
        Index.build(rows).insert(ROWS[0])
    with pytest.warns(UserWarning, match="made codes"):
        Index.build(rows, store=8).insert(ROWS[0])
    with pytest.warns(UserWarning, match="more than once"):
        Index.merge([Index.build(rows, store=4) for rows in np.split(ROWS, 2)])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        Index(64).insert(ROWS[0])
