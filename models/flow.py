"""Incompressible flow through a channel with a baffle. It needs scikit-fem, from the extra `fem`."""

from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse as sps
from pymor.models.basic import StationaryModel
from pymor.operators.constructions import LincombOperator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.functionals import ExpressionParameterFunctional

from pymor_subsample import Benchmark, PointwiseOperator, Sampler, quadrature

from .visualizer import MatplotlibVisualizer

LENGTH = 4  # of the channel, whose height is 1
BAFFLE = (1.0, 1.25, 0.5)  # its two faces and its height


def channel_flow(resolution: int = 16) -> StationaryModel:
    """The stationary Navier-Stokes equations with Taylor-Hood elements, at the Reynolds number `reynolds`.

    A parabolic profile of mean speed 1 enters on the left, and passes a baffle that blocks the lower half. The outputs
    are the mean pressure at the inlet and the drag on the baffle. The unknowns are velocities and pressures.

    Parameters
    ----------
    resolution
        The cells across the channel, a multiple of 4. With 16 there are about 9,000 unknowns.
    """
    if not isinstance(resolution, Integral) or resolution < 4 or resolution % 4:
        raise ValueError(f"resolution must be a positive multiple of 4, not {resolution!r}")
    basis = _taylor_hood(resolution)
    (x, y), is_velocity = basis.doflocs, np.isin(np.arange(basis.N), basis.split_indices()[0])
    is_along = np.isin(np.arange(basis.N), basis.split_indices()[0][::2])
    walls = basis.mesh.facets_satisfying(lambda x: x[0] < LENGTH, boundaries_only=True)
    is_fixed = is_velocity & np.isin(np.arange(basis.N), basis.get_dofs(walls).all())
    free, lift = np.flatnonzero(~is_fixed), is_along * (x == 0) * 6 * y * (1 - y)

    points = quadrature(basis)
    (u, v, p), ((ux, uy), (vx, vy), _), weights = points.values, points.gradients, sps.diags_array(points.weights)
    viscous = sum(slope.T @ weights @ slope for slope in (ux, uy, vx, vy))
    divergence = p.T @ weights @ (ux + vy)
    matrices = [viscous, -divergence - divergence.T]
    viscosity = ExpressionParameterFunctional(
        "1 / reynolds[0]", {"reynolds": 1}, derivative_expressions={"reynolds": ["-1 / reynolds[0]**2"]}
    )

    def tested(tests: Any) -> tuple[Any, Any]:
        """The equations that these rows combine: their operator, and what the lifting adds to its linear part."""
        operator = LincombOperator([_matrix(tests @ A[:, free]) for A in matrices], [viscosity, 1.0])
        for component, dx, dy in ((u, ux, uy), (v, vx, vy)):
            arguments = {name: (Q[:, free], Q @ lift) for name, Q in {"u": u, "v": v, "dx": dx, "dy": dy}.items()}
            operator += PointwiseOperator("u * dx + v * dy", arguments, tests @ component.T @ weights)
        return operator, [tests @ A @ lift[:, np.newaxis] for A in matrices]

    operator, loads = tested(sps.eye_array(basis.N, format="csr")[free])
    rhs = LincombOperator([NumpyMatrixOperator(-load) for load in loads], [viscosity, 1.0])
    # The force on a body is the residual of the equations that its fixed velocities have displaced.
    on_baffle = is_fixed & is_along & (x >= BAFFLE[0]) & (x <= BAFFLE[1]) & (y <= BAFFLE[2])
    drag, _ = tested(sps.csr_array(np.vstack([0 * lift, -1.0 * on_baffle])))
    inlet = quadrature(basis.boundary(lambda x: x[0] == 0), free)
    pressure = NumpyMatrixOperator(np.vstack([inlet.weights @ inlet.values[2], np.zeros(len(free))]))
    return StationaryModel(
        operator, rhs, pressure + drag, visualizer=_visualizer(basis, free, lift), name="channel_flow"
    )


def channel_flow_benchmark(**options: Any) -> Benchmark:
    """`channel_flow(**options)` at 100 Reynolds numbers from 5 to 100, and 10 random ones to test, at `rtol=1e-4`."""
    sampler = Sampler({"reynolds": (5, 100)}, scale="log", method="random")
    return Benchmark(channel_flow(**options), sampler, sampler.grid(100), sampler.sample(10, seed=1), rtol=1e-4)


def _taylor_hood(resolution: int) -> Any:
    try:
        import skfem
    except ImportError as error:
        raise ImportError("channel_flow needs scikit-fem: pip install 'pymor_subsample[fem]'") from error
    mesh = skfem.MeshTri.init_tensor(np.linspace(0, LENGTH, LENGTH * resolution + 1), np.linspace(0, 1, resolution + 1))
    mesh = mesh.restrict(lambda x: (x[0] < BAFFLE[0]) | (x[0] > BAFFLE[1]) | (x[1] > BAFFLE[2]))
    return skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP2()) * skfem.ElementTriP1(), intorder=4)


def _matrix(matrix: Any) -> NumpyMatrixOperator:
    return NumpyMatrixOperator(sps.csc_matrix(matrix))


def _visualizer(basis: Any, free: np.ndarray, lift: np.ndarray) -> MatplotlibVisualizer:
    """Both velocities and the pressure at the vertices."""
    rows = [sps.eye_array(basis.N, format="csr")[dofs] for dofs in basis.nodal_dofs]
    fields = {name: (Q[:, free], Q @ lift) for name, Q in zip(("u", "v", "pressure"), rows, strict=True)}
    return MatplotlibVisualizer(basis.mesh.p.T, basis.mesh.t.T, fields)
