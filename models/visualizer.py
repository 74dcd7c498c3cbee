"""Pictures of solutions. pyMOR's own visualizers need Qt or Jupyter widgets, which it does not install."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np
from pymor.core.base import ImmutableObject
from pymor.core.config import is_jupyter
from pymor.vectorarrays.interface import VectorArray


class MatplotlibVisualizer(ImmutableObject):
    """Draws nodal values on a line, or with `triangles` on a mesh in the plane.

    `fields` has a matrix and an offset for each row of panels. They give nodal values from the unknowns.
    """

    def __init__(
        self,
        nodes: np.ndarray,
        triangles: np.ndarray | None = None,
        fields: Mapping[str, tuple[Any, np.ndarray]] | None = None,
    ) -> None:
        self.nodes, self.triangles, self.fields = nodes, triangles, fields

    def visualize(
        self,
        U: VectorArray | tuple[VectorArray, ...],
        title: str | None = None,
        legend: str | Sequence[str] | None = None,
        filename: str | PathLike[str] | None = None,
        block: bool | None = None,
    ) -> Any:
        """Draw a panel for `U`, or for each of a tuple: up to six times on a line, the last time on a mesh.

        The figure is saved to `filename` or else shown, and outside Jupyter it is returned.
        """
        import matplotlib.pyplot as plt  # only now, because it picks a backend

        arrays = U if isinstance(U, tuple) else (U,)
        names = [legend] if isinstance(legend, str) else legend or [""] * len(arrays)
        panels = [panel for array, name in zip(arrays, names, strict=True) for panel in self._panels(array, name)]
        rows = len(panels) // len(arrays)
        size = (4.6 * len(arrays), 3.6 if rows == 1 else 1.4 * rows)
        figure, axes = plt.subplots(rows, len(arrays), figsize=size, squeeze=False, layout="constrained")
        for ax, (name, values) in zip(axes.T.flat, panels, strict=True):
            self._draw(ax, values)
            ax.set_title(name)
        if title:
            figure.suptitle(title)
        if filename is not None:
            figure.savefig(filename)
            plt.close(figure)
        elif is_jupyter():
            return None  # the notebook shows the figure, and would show a returned one again
        elif figure.canvas.required_interactive_framework:
            plt.show(block=block)
        return figure

    def _panels(self, U: VectorArray, name: str) -> list[tuple[str, np.ndarray]]:
        if self.fields is None:
            return [(name, U.to_numpy())]
        labels = {field: f"{name}: {field}" if name else field for field in self.fields}
        return [(labels[field], Q @ U.to_numpy() + offset[:, np.newaxis]) for field, (Q, offset) in self.fields.items()]

    def _draw(self, ax: Any, values: np.ndarray) -> None:
        if self.triangles is not None:
            ax.figure.colorbar(ax.tripcolor(*self.nodes.T, self.triangles, values[:, -1], shading="gouraud"))
            ax.set_aspect("equal")
            return
        for step in np.unique(np.linspace(0, values.shape[1] - 1, 6).astype(int)):
            ax.plot(self.nodes, values[:, step], label=f"step {step}")
        if values.shape[1] > 1:
            ax.legend(fontsize="small")
