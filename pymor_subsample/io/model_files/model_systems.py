"""Model files that state a second-order equation, or frequencies in place of times."""

from functools import reduce
from operator import matmul
from typing import cast

import numpy as np
import scipy.sparse as sps
from pymor.models.basic import InstationaryModel
from pymor.models.interface import Model
from pymor.models.iosys import LTIModel, SecondOrderModel
from pymor.operators.constructions import IdentityOperator, ZeroOperator
from pymor.operators.interface import Operator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.vectorarrays.numpy import NumpyVectorSpace

from ..._tools.checks import check_number
from ...operators.affine import Matrix, Term, summed, terms
from ...operators.harmonic import check_frequencies
from ...operators.matrices import sparse_matrix
from ...operators.pointwise import PointwiseOperator
from ...sampling import Sampler
from .model_matrices import ModelMatrices
from .settings import Kinds, Section, located


def read_frequencies(table: object) -> tuple[np.ndarray, float]:
    """The frequencies and the sampling time of a [frequencies] table."""
    kinds: Kinds = {"range": list, "count": int, "scale": str, "values": list, "sampling_time": float}
    section = Section("[frequencies]", table, **kinds)
    sampling_time = check_number("sampling_time", section.get("sampling_time", 0))
    with located("[frequencies]"):
        if "values" in section:
            if section.values.keys() & {"range", "count", "scale"}:
                raise ValueError("give either values, or range and count")
            return check_frequencies(section["values"]), sampling_time
        scale = section.choice("scale", ("log", "linear"), "log")
        return Sampler({"frequencies": [section["range"]]}, scale).grid(section["count"])[:, 0], sampling_time


def stated_system(matrices: ModelMatrices, second_order: bool, sampling_time: float, name: str) -> Model:
    """An `LTIModel` or a `SecondOrderModel`."""
    K, B, C, M = matrices.operator, matrices.inputs(), matrices.output(), matrices.square("mass")
    velocity = matrices.output("velocity_output")
    if C is None and velocity is None:
        raise ValueError("with [frequencies], [matrices] needs an output")
    C = C or ZeroOperator(cast(Operator, velocity).range, K.source)
    if not (K.linear and C.linear) or (velocity is not None and velocity.range != C.range):
        raise ValueError("with [frequencies], formulas must be linear, and both outputs must have equally many rows")
    shared = {"D": matrices.feedthrough((C.range.dim, B.source.dim)), "sampling_time": sampling_time, "name": name}
    if not second_order:
        return LTIModel(-K, B, C, E=M, **shared)
    damping = matrices.square("damping") or ZeroOperator(K.range, K.source)
    return SecondOrderModel(M or IdentityOperator(K.source), damping, K, B, C, velocity, **shared)


def first_order(model: InstationaryModel, damping: Operator | None, velocity: Operator | None) -> InstationaryModel:
    """`model`, whose operators are those of `M x'' + D x' + K x = f`, in the unknowns `(x, x')`; at rest at first."""
    one = NumpyMatrixOperator(sps.eye(model.order, format="csc"))
    space = NumpyVectorSpace(2 * model.order)
    top, bottom = (NumpyMatrixOperator(sps.eye(space.dim, model.order, -k, format="csc")) for k in (0, model.order))

    def total(*blocks: tuple[Operator | None, Operator | None, Operator | None]) -> Operator | None:
        parts = [Term(c, _between(left, op, right)) for left, whole, right in blocks if whole for c, op in terms(whole)]
        return summed(parts) if parts else None

    return model.with_(
        operator=total((top, -one, bottom), (bottom, model.operator, top), (bottom, damping, bottom)),
        mass=total((top, one, top), (bottom, model.mass, bottom)),
        rhs=total((bottom, model.rhs, None)),
        initial_data=total((top, model.initial_data, None)),
        output_functional=total((None, model.output_functional, top), (None, velocity, bottom)),
    )


def _between(left: Operator | None, op: Operator, right: Operator | None) -> Operator:
    """`left @ op @ right.H`, as one operator of the same kind."""
    if isinstance(op, PointwiseOperator):
        spread = sps.eye(op.points) if op.spread is None else op.spread
        arguments = {name: Q if right is None else Q @ right.matrix.T for name, Q in op.arguments.items()}
        return op.with_(arguments=arguments, spread=spread if left is None else left.matrix @ spread)
    matrix = sparse_matrix(reduce(matmul, [part for part in (left, op, right and right.H) if part is not None]))
    return NumpyMatrixOperator(sps.csc_matrix(matrix) if right is not None else cast(Matrix, matrix).toarray())
