import numpy as np
import pytest
import scipy.linalg as spla
from hypothesis import given
from hypothesis import strategies as st
from pymor.algorithms.ei import deim
from pymor.vectorarrays.numpy import NumpyVectorSpace

import pymor_subsample as ps
from pymor_subsample.selectors.svd import truncated_svd

BY_RANK = [ps.QRSelector, ps.DEIMSelector, ps.QDEIMSelector, ps.KDEIMSelector]
GAPPY = [ps.GappyEigenvectorSelector, ps.GappyClusteringSelector]
ALL = [*BY_RANK, *GAPPY, ps.FullSelector]


@st.composite
def low_rank(draw):
    rows, columns = draw(st.integers(1, 40)), draw(st.integers(1, 12))
    rank, rng = draw(st.integers(1, min(rows, columns, 6))), np.random.default_rng(draw(st.integers(0, 10**6)))
    left = rng.standard_normal((rows, rank)) + (1j * rng.standard_normal((rows, rank)) if draw(st.booleans()) else 0)
    right = np.linalg.qr(rng.standard_normal((columns, rank)))[0]
    return np.linalg.qr(left)[0] * rng.uniform(0.1, 1, rank) @ right.T, rank


def smooth(rows):
    return 1 / (1 + np.outer(np.linspace(0.01, 1, rows), np.linspace(0, 30, 60)))


@pytest.mark.parametrize("kind", ALL)
@given(low_rank())
def test_indices_are_distinct_rows_and_the_input_is_untouched(kind, case):
    matrix, rank = case
    before = matrix.copy()
    chosen = kind().select(matrix)
    expected = len(matrix) if kind is ps.FullSelector else min(rank * (2 if kind in GAPPY else 1), len(matrix))
    assert chosen.dtype.kind == "i"
    assert len(set(chosen)) == len(chosen) == expected
    assert set(chosen) <= set(range(len(matrix)))
    assert np.array_equal(matrix, before)


@pytest.mark.parametrize("kind", [ps.QRSelector, ps.DEIMSelector, ps.QDEIMSelector, *GAPPY])
@given(low_rank())
def test_the_chosen_rows_span_all_rows(kind, case):
    matrix, _ = case
    rows = matrix[kind().select(matrix)]
    assert np.allclose(matrix @ np.linalg.pinv(rows, rtol=1e-10) @ rows, matrix, atol=1e-9)


@pytest.mark.parametrize("kind", ALL)
@given(low_rank(), st.sampled_from([2.0**-60, 2.0**60]))
def test_units_do_not_matter(kind, case, scale):
    assert np.array_equal(kind().select(case[0]), kind().select(scale * case[0]))


@pytest.mark.parametrize("kind", [ps.QRSelector, ps.DEIMSelector, ps.QDEIMSelector])
@given(low_rank())
def test_the_order_of_the_rows_does_not_matter(kind, case):
    matrix, _ = case
    assert set(len(matrix) - 1 - kind().select(matrix[::-1])) == set(kind().select(matrix))


def test_deim_picks_what_pymor_picks():
    left, _ = truncated_svd(smooth(200), 1e-6)
    expected = deim(NumpyVectorSpace.from_numpy(left), pod=False)[0]
    assert np.array_equal(ps.DEIMSelector(1e-6).select(smooth(200)), expected)


def test_the_cut_off_is_on_the_sum_of_singular_values():
    matrix = np.diag([1, 1e-2, 1e-4, 6e-5, 6e-5])
    assert [len(ps.QDEIMSelector(tol).select(matrix)) for tol in (0.1, 1e-3, 1e-4)] == [1, 2, 4]


def test_kdeim_takes_one_row_of_each_group_and_labels_all():
    groups = np.repeat([0, 1, 2], 10)
    selector = ps.KDEIMSelector(tol=0.05)
    chosen = selector.select(np.eye(3)[groups] + 1e-3 * np.random.default_rng(0).standard_normal((30, 3)))
    assert sorted(groups[chosen]) == [0, 1, 2]
    assert np.array_equal(groups[chosen[selector.labels]], groups)


def test_eigenvector_oversampling_beats_random_rows():
    left, _ = truncated_svd(smooth(300), 1e-6)
    rank, rng = left.shape[1], np.random.default_rng(0)
    chosen = ps.GappyEigenvectorSelector().select(smooth(300))

    def smallest(rows):
        return np.linalg.svd(left[rows], compute_uv=False)[-1]

    assert np.array_equal(chosen[:rank], ps.QDEIMSelector().select(smooth(300)))
    assert smallest(chosen) > max(smallest(np.r_[chosen[:rank], rng.choice(300, rank)]) for _ in range(50))


def test_clustering_oversampling_adds_the_row_between_the_clusters():
    matrix = np.array([[3, 0], [0, 3], [1, 0.01], [1, 1], [0.02, 1]])
    assert ps.GappyClusteringSelector(size=3).select(matrix)[2] == 3


@pytest.mark.parametrize("kind", GAPPY)
@pytest.mark.parametrize(("size", "expected"), [(3, 3), (25, 25), (1000, 50)])
def test_a_budget_is_met_as_far_as_there_are_rows(kind, size, expected):
    assert len(set(kind(size=size).select(smooth(50)))) == expected


@pytest.mark.parametrize("kind", [*BY_RANK, *GAPPY])
def test_zero_and_constant_matrices_give_a_row(kind):
    for matrix in (np.zeros((7, 3)), np.ones((7, 3)), [[5]]):
        assert 1 <= len(kind().select(matrix)) <= 2


def test_the_sketch_of_a_tall_matrix_changes_nothing():
    matrix = smooth(9000)
    left, values = truncated_svd(matrix, 1e-8)
    exact_left, exact_values, _ = np.linalg.svd(matrix, full_matrices=False)
    assert np.allclose(values, exact_values[: len(values)], rtol=1e-5)
    assert np.allclose(np.abs(np.sum(left * exact_left[:, : len(values)], axis=0)), 1, atol=1e-5)
    R, order = spla.qr(matrix.T, mode="r", pivoting=True)
    assert np.array_equal(ps.QRSelector(1e-3).select(matrix), order[: np.sum(abs(R.diagonal()) >= 1e-3 * abs(R[0, 0]))])
    selector = ps.KDEIMSelector(1e-3)
    chosen = selector.select(matrix)
    assert np.array_equal(selector.labels[chosen], range(len(chosen)))


@pytest.mark.parametrize("kind", ALL)
@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[1, 2], [np.nan, 1]], "row 1 holds NaN"),
        ([1.0, 2.0], "shape"),
        (np.zeros((0, 3)), "non-empty"),
        ([["a"]], "numbers"),
    ],
)
def test_bad_matrices_are_named(kind, matrix, message):
    with pytest.raises((ValueError, TypeError), match=message):
        kind().select(matrix)


@pytest.mark.parametrize("options", [{"tol": -1}, {"tol": 1}, {"tol": np.nan}, {"size": 0}, {"oversampling": 0.5}])
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        ps.GappyEigenvectorSelector(**options)
