"""Heat flow through a square with four discs of other conductivities (Rave and Saak's benchmark)."""

from numbers import Integral
from os import PathLike
from typing import Any

import numpy as np
import scipy.sparse as sps
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper
from pymor.analyticalproblems.functions import ConstantFunction, GenericFunction
from pymor.discretizers.builtin.cg import BoundaryL2ProductFunctional, DiffusionOperatorP1, L2ProductP1
from pymor.discretizers.builtin.grids.boundaryinfos import GenericBoundaryInfo
from pymor.discretizers.builtin.grids.unstructured import UnstructuredTriangleGrid
from pymor.models.basic import InstationaryModel
from pymor.operators.constructions import LincombOperator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.functionals import ProjectionParameterFunctional
from scipy.spatial import Delaunay

from pymor_subsample import Benchmark, Sampler, SparseLUSolver, read_matrix

from .visualizer import MatplotlibVisualizer

CENTRES = np.array([[0.3, 0.3], [0.7, 0.3], [0.7, 0.7], [0.3, 0.7]])
RADIUS = 0.1
RANGES = [(1e-5, 1e-2), (1e-5, 1e-2), (1e-4, 1.0), (1e-1, 1.0)]


def thermal_block(
    resolution: int = 85,
    nt: int = 100,
    T: float = 1.0,
    num_parameters: int = 3,
    num_outputs: int = 1,
    matrices: str | PathLike[str] | None = None,
) -> InstationaryModel:
    """The heat equation on the unit square: unit inflow on the left, zero on the right, insulated elsewhere.

    The conductivity is `conductivity[i]` in the discs of radius 0.1 at (0.3, 0.3), (0.7, 0.3), (0.7, 0.7) and
    (0.3, 0.7), and 1 around them. P1 elements and implicit Euler steps; the products are `l2`, `h1_0_semi`, `h1_0`.

    Parameters
    ----------
    resolution
        Mesh intervals per side. The default gives about 7,500 nodes.
    nt, T
        The number of time steps, and the end time.
    num_parameters
        3, with the fourth conductivity fixed at 0.5 as in the paper, or 4.
    num_outputs
        1 for the mean over the second disc, as in the paper, or 4 for the means over all discs.
    matrices
        The path of the published `ABCE.mat`, to be used instead of a mesh. Its Dirichlet nodes are dropped, which
        leaves a symmetric system with the same outputs. The file holds no mesh, so this model cannot `visualize`.
    """
    if num_parameters not in (3, 4):
        raise ValueError(f"num_parameters must be 3 or 4, not {num_parameters!r}")
    if num_outputs not in (1, 4):
        raise ValueError(f"num_outputs must be 1 or 4, not {num_outputs!r}")
    if not isinstance(nt, Integral) or nt < 1 or not T > 0:
        raise ValueError(f"nt must be a positive integer and T positive, not nt={nt!r}, T={T!r}")
    grid = _mesh(resolution) if matrices is None else None
    mass, stiffness, inflow, means = _read(matrices) if matrices is not None else _assemble(grid)
    conductivities = [ProjectionParameterFunctional("conductivity", num_parameters, i) for i in range(num_parameters)]
    products = {"l2": mass, "h1_0_semi": sum(stiffness), "h1_0": mass + sum(stiffness)}
    operator = LincombOperator([NumpyMatrixOperator(a) for a in stiffness], [1.0, *conductivities, 0.5][:5])
    return InstationaryModel(
        T=T,
        initial_data=operator.source.zeros(),
        operator=operator,
        rhs=operator.range.from_numpy(inflow),
        mass=NumpyMatrixOperator(mass),
        time_stepper=ImplicitEulerTimeStepper(nt, solver=SparseLUSolver()),
        output_functional=NumpyMatrixOperator(means if num_outputs == 4 else means[[1]]),
        products={name: NumpyMatrixOperator(matrix) for name, matrix in products.items()},
        visualizer=None if grid is None else MatplotlibVisualizer(grid.centers(2), grid.subentities(0, 2)),
        name="thermal_block",
    )


def thermal_block_benchmark(**options: Any) -> Benchmark:
    """`thermal_block(**options)` with the paper's task: 6 equally spaced values per axis, 100 test points, 1e-3."""
    fom = thermal_block(**options)
    sampler = Sampler({"conductivity": RANGES[: fom.parameters.dim]}, method="random")
    return Benchmark(fom, sampler, sampler.grid(6), sampler.sample(100, seed=1), atol=1e-3)


def _mesh(resolution: int) -> UnstructuredTriangleGrid:
    """A square grid whose points near the circles are replaced by points on them, triangulated."""
    if not isinstance(resolution, Integral) or resolution < 10:
        raise ValueError(f"resolution must be an integer of at least 10, not {resolution!r}")
    h, axis = 1 / resolution, np.linspace(0, 1, resolution + 1)
    points = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    clear = (np.abs(np.linalg.norm(points[:, None] - CENTRES, axis=2) - RADIUS) > 0.5 * h).all(axis=1)
    angles = np.linspace(0, 2 * np.pi, 4 * round(0.6 * np.pi * RADIUS / h), endpoint=False)
    circle = RADIUS * np.column_stack([np.cos(angles), np.sin(angles)])
    vertices = np.vstack([points[clear], *(centre + circle for centre in CENTRES)])
    return UnstructuredTriangleGrid.from_vertices(vertices, Delaunay(vertices).simplices)


def _assemble(grid: Any) -> tuple[Any, list[Any], np.ndarray, np.ndarray]:
    """Mass, stiffness of the background and the discs, inflow vector, and the disc means."""
    sides = {"dirichlet": lambda x: x[:, 0] > 1 - 1e-12, "neumann": lambda x: x[:, 0] < 1e-12}
    boundary = GenericBoundaryInfo.from_indicators(grid, sides)
    corners = grid.centers(2)[grid.subentities(0, 2)]
    in_disc = (np.linalg.norm(corners[:, :, None] - CENTRES, axis=3) < RADIUS + 1e-12).all(axis=1)
    # pyMOR evaluates these functions at the cell centres, in the order of the cells.
    cells = [~in_disc.any(axis=1), *in_disc.T]
    regions = [GenericFunction(lambda x, mask=mask: mask.astype(float), dim_domain=2) for mask in cells]
    stiffness = [
        DiffusionOperatorP1(grid, boundary, region, dirichlet_clear_columns=True, dirichlet_clear_diag=i > 0)
        for i, region in enumerate(regions)
    ]
    mass = L2ProductP1(grid, boundary, dirichlet_clear_columns=True)
    inflow = BoundaryL2ProductFunctional(grid, ConstantFunction(1.0, 2), "neumann", boundary_info=boundary)
    means = np.zeros((4, grid.size(2)))
    for mean, mask in zip(means, in_disc.T, strict=True):
        areas = grid.volumes(0)[mask]
        np.add.at(mean, grid.subentities(0, 2)[mask], (areas / (3 * areas.sum()))[:, None])
    for op in (mass, *stiffness):
        op.disable_logging()
    matrices = [op.assemble().matrix for op in (mass, *stiffness)]
    return matrices[0], matrices[1:], inflow.as_range_array().to_numpy(), means


def _read(path: str | PathLike[str]) -> tuple[Any, list[Any], np.ndarray, np.ndarray]:
    """The same from the published file, which states `E x' = (A0 + sum(mu_i A_i)) x + B u`."""
    E, B, C, *A = (sps.csr_matrix(read_matrix(path, key)) for key in ("E", "B", "C", "A0", "A1", "A2", "A3", "A4"))
    free = np.flatnonzero(E.diagonal() != 1)
    return E[free][:, free].tocsc(), [-a[free][:, free].tocsc() for a in A], B[free].toarray(), C[:, free].toarray()
