"""Lines of row, column and value, as MATLAB's `spconvert` takes them and COMSOL writes them."""

import numpy as np
import scipy.sparse as sps

from .columns import Columns
from .numbering import Partial
from .symmetry import MOST_UNKNOWNS


def read_triplets(table: Columns) -> Partial:
    """A fourth number is the imaginary part. Entries at one place add up. An index 0 shows that they count from 0."""
    try:
        rows, columns = (table.whole(place, 0, MOST_UNKNOWNS, "an index") for place in (0, 1))
    except ValueError as error:
        raise ValueError(f"{error}; if this is a dense table, save it as .npy or .mat") from None
    values = table.values[2] if len(table.values) == 3 else table.values[2] + 1j * table.values[3]
    if len(values) > 1 and (rows[0], columns[0], values[0]) == (rows.max(), columns.max(), len(values) - 1):
        banner = "%%MatrixMarket matrix coordinate real general"
        raise ValueError(f"line {table.lines[0]} gives the size; it needs a banner such as {banner} above it")
    base = int(min(rows.min(), columns.min(), 1))
    return Partial(sps.csc_matrix((values, (rows - base, columns - base))), base=base)


def read_pairs(table: Columns) -> Partial:
    """Lines of row and value."""
    rows = table.whole(0, 1, MOST_UNKNOWNS, "the row") - 1
    return Partial(sps.csc_matrix((table.values[1], (rows, np.zeros_like(rows)))))
