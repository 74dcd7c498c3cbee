"""One line per iteration, and some in a long one: in pyMOR's log and progress bar, and live in Jupyter."""

from typing import Any, Self

from pymor.core.config import is_jupyter
from pymor.core.logger import getLogger
from pymor.tools.progress import add_task

from .._tools.heartbeat import Heartbeat
from .._tools.timing import Stopwatch
from .result import Iteration

# Under pyMOR's logger, so that `set_log_levels` controls it as it controls `rb_greedy`.
_logger = getLogger("pymor.subsample.SubsampledGreedy")


def describe(history: list[Iteration]) -> str:
    last = history[-1]
    line = f"iteration {len(history) - 1:2d}, stage {last.stage}: basis {last.basis_size:3d}, "
    line += f"largest error {last.max_err:.2e} on {last.evaluations:,} parameters"
    return line + (f", {last.readmitted} readmitted" if last.readmitted else "")


class Progress:
    def __init__(self, total: int | None, watch: Stopwatch) -> None:
        self.heartbeat = Heartbeat(_logger, watch.activity)
        self._task = add_task("Subsampled greedy", total)
        self._display: Any = None

    def follow(self, earlier: Self) -> None:
        """Go on in its line of a notebook."""
        self._display = earlier._display

    def show(self, history: list[Iteration]) -> None:
        line = describe(history)
        _logger.info(line)
        self.heartbeat.postpone()
        self._task.update(len(history) - 1)
        if is_jupyter():
            from IPython.display import display

            if self._display is None:
                self._display = display({"text/plain": line}, raw=True, display_id=True)
            else:
                self._display.update({"text/plain": line}, raw=True)

    def close(self) -> None:
        self._task.finish()
