"""Pictures of solutions. pyMOR's own visualizers need Qt or Jupyter widgets, which it does not install."""

from collections.abc import Sequence
from os import PathLike
from typing import Any

import numpy as np
from pymor.core.base import ImmutableObject
from pymor.core.config import is_jupyter
from pymor.vectorarrays.interface import VectorArray


class MatplotlibVisualizer(ImmutableObject):
    """Draws nodal values on a line, or with `triangles` on a mesh in the plane."""

    def __init__(self, nodes: np.ndarray, triangles: np.ndarray | None = None) -> None:
        self.nodes, self.triangles = nodes, triangles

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
        figure, axes = plt.subplots(
            1, len(arrays), figsize=(4.6 * len(arrays), 3.6), squeeze=False, layout="constrained"
        )
        for ax, array, name in zip(axes[0], arrays, names, strict=True):
            values = array.to_numpy()
            if self.triangles is None:
                for step in np.unique(np.linspace(0, len(array) - 1, 6).astype(int)):
                    ax.plot(self.nodes, values[:, step], label=f"step {step}")
                if len(array) > 1:
                    ax.legend(fontsize="small")
            else:
                figure.colorbar(ax.tripcolor(*self.nodes.T, self.triangles, values[:, -1], shading="gouraud"))
                ax.set_aspect("equal")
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
