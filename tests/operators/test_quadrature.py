"""The matrices at quadrature points, against scikit-fem's own assembly."""

import numpy as np
import pytest
import scipy.sparse as sps

from pymor_subsample import quadrature

skfem = pytest.importorskip("skfem", reason="needs the extra 'fem'")
from skfem.helpers import ddot, div, dot, grad  # noqa: E402

MESH = skfem.MeshTri().refined(1)


def gram(points, lefts, rights=None):
    return sum(A.T @ sps.diags(points.weights) @ B for A, B in zip(lefts, rights or lefts, strict=True)).toarray()


@pytest.mark.parametrize(
    "basis",
    [
        skfem.Basis(MESH, skfem.ElementTriP2()),
        skfem.Basis(MESH, skfem.ElementTriP1(), elements=[1, 4]),
        skfem.FacetBasis(MESH, skfem.ElementTriP2()),
        skfem.Basis(skfem.MeshHex(), skfem.ElementHex1()),
        skfem.Basis(skfem.MeshLine().refined(2), skfem.ElementLineP2()),
    ],
)
def test_a_scalar_basis(basis):
    free = np.arange(basis.N)[::-2]
    points = quadrature(basis, free)
    expected = skfem.BilinearForm(lambda u, v, w: w.x[0] * u * v + dot(grad(u), grad(v))).assemble(basis)
    found = gram(points, [points.values], [sps.diags(points.x[:, 0]) @ points.values]) + gram(points, points.gradients)
    assert np.allclose(found, expected.toarray()[np.ix_(free, free)])


def test_vectors_and_several_fields():
    vectors = skfem.Basis(MESH, skfem.ElementVector(skfem.ElementTriP2()))
    points = quadrature(vectors, np.ones(vectors.N, bool))
    expected = skfem.BilinearForm(lambda u, v, _: ddot(grad(u), grad(v)) + grad(u)[0, 1] * v[1]).assemble(vectors)
    found = gram(points, [Q for row in points.gradients for Q in row]) + gram(
        points, points.values[1:], points.gradients[0][1:]
    )
    assert np.allclose(found, expected.toarray())

    both = skfem.Basis(MESH, vectors.elem * skfem.ElementTriP1())
    points, expected = quadrature(both), skfem.BilinearForm(lambda u, p, v, q, _: q * div(u)).assemble(both)
    assert np.allclose(
        gram(points, points.values[2:], [points.gradients[0][0] + points.gradients[1][1]]), expected.toarray()
    )


def test_mistakes_are_named():
    with pytest.raises(TypeError, match="scikit-fem"):
        quadrature(MESH)
    with pytest.raises(ValueError, match="among the basis's 9 DOFs"):
        quadrature(skfem.Basis(MESH, skfem.ElementTriP1()), [9])
