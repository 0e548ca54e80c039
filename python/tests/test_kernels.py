"""The kernels alone, against NumPy in float64."""

import pickle
import tracemalloc

import numpy as np
import pytest
from alpha_cng import Panels, QuantizedRows, distances, max_sim, nearest, paired_distances

VALUES = np.random.default_rng(0).uniform(0, 100, size=(330, 80))
LENGTHS = [100, 1, 199]


def exact(queries, rows, measure):
    queries, rows = np.float64(queries), np.float64(rows)
    products = queries @ rows.T
    return {
        "sqeuclidean": np.square(queries[:, None] - rows).sum(axis=2),
        "ip": -products,
        "cosine": 1 - products / np.outer(np.linalg.norm(queries, axis=1), np.linalg.norm(rows, axis=1)),
        "l1": np.abs(queries[:, None] - rows).sum(axis=2),
    }[measure]


@pytest.mark.parametrize("measure", ["sqeuclidean", "ip", "cosine", "l1"])
@pytest.mark.parametrize("row_type", ["float64", "float32", "float16", "bfloat16", "uint8", "int8", ">f2"])
@pytest.mark.parametrize("is_mixed", [False, True])
def test_every_call_takes_every_type(measure, row_type, is_mixed):
    if row_type == "bfloat16":
        pytest.importorskip("ml_dtypes")
    query_type = "float32" if is_mixed else row_type
    queries, rows = VALUES[:30].astype(query_type), VALUES[30:].astype(row_type)
    expected, panels = exact(queries, rows, measure), Panels(rows, measure, query_dtype=query_type)
    scores = np.minimum.reduceat(expected, [0, 100, 101], axis=1).sum(axis=0)
    for found, wanted in [
        (distances(queries, rows, measure), expected),
        (distances(queries[3], rows[::2], measure), expected[3, ::2]),
        (panels.distances(queries), expected),
        (paired_distances(queries, rows[:30], measure), expected.diagonal()),
        (nearest(queries, rows, 5, measure)[1], np.sort(expected)[:, :5]),
        (np.take_along_axis(expected, panels.nearest(queries, 5)[0], 1), np.sort(expected)[:, :5]),
        (max_sim(queries, rows, LENGTHS, measure), scores),
        (panels.max_sim(queries, np.array(LENGTHS)), scores),
    ]:
        np.testing.assert_allclose(found, wanted, rtol=2e-5)


def test_bits_ties_and_padding():
    rows = np.uint8([[7], [1], [2]])
    assert paired_distances(rows, rows[::-1], "hamming").tolist() == [2, 0, 2]
    ids, found = nearest(np.uint8([0]), rows, 4, "hamming")
    assert (ids.tolist(), found.tolist()) == ([1, 2, 0, -1], [1, 1, 3, np.inf])
    assert nearest(rows, rows[:0], 0)[0].shape == (3, 0) and distances(VALUES[:0], VALUES).shape == (0, 330)


def test_rows_of_another_type_are_not_copied():
    rows = np.ones((10_000, 256), np.float16)
    tracemalloc.start()
    distances(np.ones(256), rows)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < rows.nbytes / 10


@pytest.mark.parametrize(
    ("call", "error", "reason"),
    [
        (lambda: paired_distances(VALUES, VALUES[:5]), ValueError, "do not fit"),
        (lambda: nearest(VALUES[:, :40], VALUES, 1), ValueError, "do not fit"),
        (lambda: nearest([1.0], [[0.0], [np.nan]], 1), ValueError, "row 1"),
        (lambda: distances(VALUES, np.uint8(VALUES), "hamming"), ValueError, "packed into u8"),
        (lambda: distances(VALUES * 1j, VALUES), TypeError, "real numbers"),
        (lambda: max_sim(VALUES, VALUES, [3]), ValueError, "add up"),
        (lambda: Panels(np.int8(VALUES)).distances(VALUES), TypeError, "query_dtype"),
        (lambda: QuantizedRows(VALUES, 3), ValueError, "1, 4 or 8"),
        (lambda: QuantizedRows(VALUES, 4).distances(VALUES, [330]), KeyError, "330"),
        (lambda: QuantizedRows.from_bytes(QuantizedRows(VALUES, 4).to_bytes()[:-1]), ValueError, "damaged"),
    ],
)
def test_misuse_is_an_error(call, error, reason):
    with pytest.raises(error, match=reason):
        call()


@pytest.mark.parametrize("bits", [1, 4, 8])
@pytest.mark.parametrize("measure", ["sqeuclidean", "ip", "cosine"])
def test_estimates_miss_by_their_standard_errors(bits, measure):
    queries, rows = VALUES[:30], np.uint8(VALUES[30:])
    codes = QuantizedRows(rows[:200], bits, measure)
    codes.extend(rows[200:])
    codes = pickle.loads(pickle.dumps(codes))
    assert (len(codes), codes.dimension, codes.bits) == (300, 80, bits)
    found, errors = codes.distances(queries), codes.standard_errors(queries)
    assert 0.9 < ((found - exact(queries, rows, measure)) / errors).std() < 1.1
    assert codes.distances(queries[2], np.array([7, 1])).tolist() == found[2, [7, 1]].tolist()
    assert codes.standard_errors(queries[2], [7]).tolist() == [errors[2, 7]]
    assert codes.nearest(queries, 3)[1].tolist() == np.sort(found)[:, :3].tolist()
    assert QuantizedRows(rows, bits, measure, centre=np.zeros(80)).standard_errors(queries).mean() > errors.mean()
