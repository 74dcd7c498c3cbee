"""A fast way to grow the residual range of pyMOR's coercive and parabolic reductors."""

from pymor.algorithms.image import estimate_image
from pymor.core.exceptions import ImageCollectionError
from pymor.reductors.residual import ImplicitEulerResidualReductor, ResidualReductor

from ..solving import Reductor
from ..vectorarrays.orthogonal import extend_range


def update_residual_range(reductor: Reductor) -> None:
    """Do the orthonormalisation that `reductor.reduce()` is about to do, but in blocks.

    pyMOR's Gram-Schmidt takes one pair of vectors at a time, which would outweigh everything else in a subsampled
    run. The space is the same, and the reductor stays as usable as if it had done the work itself.
    """
    residual: ResidualReductor = getattr(reductor, "residual_reductor", None)
    if type(residual) is ImplicitEulerResidualReductor:
        operators = [residual.operator, residual.mass]
    elif type(residual) is ResidualReductor and residual.riesz_representatives:
        operators = [residual.operator]
    else:
        return
    if residual.residual_range is False:
        return
    options = {"orthonormalize": False, "product": residual.product, "riesz_representatives": True}
    # Entry i + 1 of the dimensions counts the range of the right-hand side and of basis vectors 0 to i.
    for i in range(len(residual.residual_range_dims) - 1, len(residual.RB)):
        try:
            if i < 0:
                image = estimate_image(operators, [residual.rhs], None, **options)
            else:
                image = estimate_image(operators, [], residual.RB[i], extends=True, **options)
        except ImageCollectionError:
            return
        extend_range(residual.residual_range, image, residual.product)
        residual.residual_range_dims.append(len(residual.residual_range))
