"""Heat flow through a square of two materials, by NGSolve through pyMOR's bindings, and the same as SciPy matrices."""

import ngsolve as ngs
import numpy as np
import scipy.sparse as sps
from ngsolve.meshes import MakeStructured2DMesh
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper
from pymor.basic import InstationaryModel, NumpyMatrixOperator, ProjectionParameterFunctional, StationaryModel
from pymor.bindings.ngsolve import NGSolveMatrixOperator, NGSolveVectorSpace
from pymor.operators.constructions import LincombOperator, VectorArrayOperator


def heat(cells, steps=None, in_numpy=False):
    """Stationary without `steps`."""
    V = ngs.H1(MakeStructured2DMesh(quads=False, nx=cells, ny=cells), order=1, dirichlet="right")
    (u, v), space, free = V.TnT(), NGSolveVectorSpace(V), np.flatnonzero(list(V.FreeDofs()))

    def operator(form):
        matrix = ngs.BilinearForm(form * ngs.dx).Assemble().mat
        if in_numpy:
            values, columns, starts = map(np.array, matrix.CSR())
            return NumpyMatrixOperator(sps.csr_matrix((values, columns, starts))[free][:, free].tocsc())
        return NGSolveMatrixOperator(matrix, space, space)

    def vector(form):
        values = np.zeros((V.ndof, 1))
        values[free, 0] = ngs.LinearForm(form * ngs.dx).Assemble().vec.FV().NumPy()[free]
        return mass.source.from_numpy(values[free] if in_numpy else values)

    inside, gradients = ngs.IfPos(0.09 - (ngs.x - 0.4) ** 2 - (ngs.y - 0.6) ** 2, 1, 0), ngs.grad(u) * ngs.grad(v)
    mass, conductivities = operator(u * v), [ProjectionParameterFunctional("k", 2, i) for i in range(2)]
    A = LincombOperator([operator(inside * gradients), operator((1 - inside) * gradients)], conductivities)
    parts = {"output_functional": VectorArrayOperator(vector(ngs.y * v), adjoint=True)}
    parts["products"] = {"l2": mass, "h1": operator(gradients + u * v)}
    source = vector(10 * ngs.exp(-20 * ngs.x**2) * v)
    if steps is None:
        return StationaryModel(A, source, **parts)
    return InstationaryModel(1.0, source.zeros(), A, source, mass, ImplicitEulerTimeStepper(steps), **parts)
