"""One triangle of a symmetric matrix, in a file that does not say so."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sps

import pymor_subsample as ps
import zoo

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
K = zoo.stiffness(0, 1).toarray()
SYMMETRIC = {
    "stiffness": K,
    "mass": abs(K) + np.diag(K.diagonal()),
    "part of the domain": zoo.stiffness(0.2, 0.6).toarray(),
    "saddle point": np.block([[K, -9e4 * np.eye(zoo.N, 9)], [-9e4 * np.eye(9, zoo.N), np.zeros((9, 9))]]),
}
UPWIND = zoo.convection().matrix.toarray()
TRIANGULAR = {"upwind": UPWIND, "with decay": UPWIND.T + 9 * np.eye(zoo.N), "coupling": np.eye(zoo.N, k=-3)}


def operator(folder, matrix, setting="", top=""):
    scipy.io.mmwrite(folder / "K.mtx", sps.coo_matrix(matrix), symmetry="general")
    (folder / "a.toml").write_text(
        f'{top}\nequation = "A u = f"\n[parameters]\nk = [1, 2]\n[matrices]\nsource = {{ formula = "1" }}\n'
        f'operator = {{ file = "K.mtx", coefficient = "k"{setting} }}'
    )
    return ps.load_model(folder / "a.toml").operator.operators[0].matrix.toarray()


@pytest.mark.parametrize("half", [np.triu, np.tril])
@pytest.mark.parametrize("name", SYMMETRIC)
def test_half_a_matrix_is_named_and_a_setting_mirrors_it(name, half, tmp_path):
    whole = SYMMETRIC[name]
    with pytest.warns(RuntimeWarning, match=r"K\.mtx.* only in its .* triangle.* symmetric = true"):
        assert np.allclose(operator(tmp_path, half(whole)), half(whole))
    assert np.allclose(operator(tmp_path, half(whole), ", symmetric = false"), half(whole))
    assert np.allclose(operator(tmp_path, half(whole), ", symmetric = true"), whole)
    assert np.allclose(operator(tmp_path, half(whole), top="symmetric = true"), whole)
    assert np.allclose(operator(tmp_path, whole, top="symmetric = true"), whole)


@pytest.mark.parametrize("name", TRIANGULAR)
def test_a_matrix_that_is_triangular_by_nature_is_used_without_a_word(name, tmp_path):
    assert np.allclose(operator(tmp_path, TRIANGULAR[name]), TRIANGULAR[name])


def test_format_3_opens():
    """Never write these files again: users have such ones."""
    fom = ps.load_model(Path(__file__).parents[2] / "data" / "model-3" / "model.toml")
    assert np.allclose(fom.solve(2).to_numpy().ravel(), [1.5, 2.5, 3])
