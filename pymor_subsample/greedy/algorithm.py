"""`SubsampledGreedy`: checks the arguments, runs the loop, and turns every end into a result."""

import warnings
from collections.abc import Callable
from os import PathLike

from numpy.typing import ArrayLike
from pymor.models.interface import Model
from pymor.parallel.interface import WorkerPool
from pymor.tools.random import new_rng

from .._tools.checks import check_integer
from .._tools.threads import own_context
from .._tools.timing import Stopwatch
from ..io.tables.curves import read_input
from ..operators.affine import standard_form
from ..operators.harmonic import check_frequencies
from ..parameters import Input, ParameterSet, Points
from ..reductors.goal_oriented import GoalOrientedReductor
from ..reductors.local_bases import PiecewiseReductor
from ..selectors.interface import FullSelector, ParameterSelector
from ..selectors.pivoting import QDEIMSelector
from ..solving import Reductor
from ..sweep.pool import Sweeper
from .pieces.splitting import Splitting
from .result import GreedyResult
from .run import Run
from .state import Settings
from .surrogates.checked import CheckedSurrogate
from .surrogates.frequency import FrequencySurrogate
from .surrogates.surrogate import Surrogate
from .surrogates.trusted import TrustedSurrogate
from .switch import ShortFirstStage, SwitchRule, check_pilot
from .tolerance import Level, Tolerance
from .validation import ValidationSource, Validator


class SubsampledGreedy:
    """The reduced basis greedy with training set subsampling (Chellappa, Feng and Benner).

    Stage 1 builds a coarse ROM on the fine training set. A selector then picks a few parameters from its outputs,
    and stage 2 finishes on those. At last the whole set is checked; failing parameters rejoin until none is left.

    Parameters
    ----------
    selector
        A `ParameterSelector`; by default `QDEIMSelector(tol=1e-6)`.
    switch
        The `SwitchRule` that ends stage 1; by default it ends after two extensions.
    verify
        If false, stop on the subsample alone, as the paper does. The result is then `'unverified'`, not converged.
    seed
        Seeds the first parameter, the pilot of a large training set, and the validation batches.
    stride
        The selector sees every `stride`-th stored time; by default at most 101 times.
    batch
        The well-separated parameters at which each iteration solves the FOM, at the same time where that can be.
    """

    def __init__(
        self,
        selector: ParameterSelector | None = None,
        switch: SwitchRule | None = None,
        verify: bool = True,
        seed: int = 0,
        *,
        stride: int | None = None,
        batch: int = 1,
    ) -> None:
        self.selector = QDEIMSelector() if selector is None else selector
        self.switch = ShortFirstStage() if switch is None else switch
        if isinstance(selector, type) or not callable(getattr(self.selector, "select", None)):
            raise TypeError(f"selector must be a ParameterSelector such as QDEIMSelector(), not {selector!r}")
        if not isinstance(self.switch, SwitchRule):
            raise TypeError(f"switch must be a SwitchRule such as StableSelection(), not {switch!r}")
        check_pilot(self.switch)
        self.verify, self.seed = bool(verify), check_integer("seed", seed, minimum=0)
        self.stride = None if stride is None else check_integer("stride", stride)
        self.batch = check_integer("batch", batch)

    @own_context
    def run(
        self,
        fom: Model,
        training_set: Points,
        *,
        atol: Level = None,
        rtol: Level = None,
        reductor: Reductor | None = None,
        validation: ValidationSource | None = None,
        max_extensions: int | None = None,
        pool: WorkerPool | None = None,
        callback: Callable[[GreedyResult], bool | None] | None = None,
        checkpoint: str | PathLike[str] | None = None,
        input: Input = None,
        over_time: str = "mean",
        frequencies: ArrayLike | None = None,
        max_basis_size: int | None = None,
    ) -> GreedyResult:
        """Reduce `fom`.

        The error is the mean over time of the Euclidean norm of the output error, or the error of the state where
        the model or the reductor offers no other. A run that ends without meeting the tolerance returns its best
        ROM, with a `RuntimeWarning`; that includes Ctrl-C and a FOM that fails. Any other exception is raised,
        with the result so far as its attribute `result`.

        Parameters
        ----------
        fom
            The parametric full-order model.
        training_set
            `Mu`s, dicts, or an (N, p) array with the components in pyMOR's order; (N,) for one parameter.
            `None` for a linear system without any.
        atol, rtol
            Stop once the error is at most `atol`, or at most `rtol` times the empty ROM's largest error. If either
            has an entry for each output, every output is held to its own, and errors are reported in these units.
        reductor
            By default `GoalOrientedReductor(fom)`. One of pyMOR's RB reductors is trusted for its own estimator;
            without one, every error takes a FOM solve. The reductor is extended in place.
        validation
            A `ParameterSpace`, a `Sampler`, a function from a count to parameters, or a fixed set. After
            convergence, batches of 500 are tried and their failures join the training set, until one passes.
        max_extensions
            Stop after this many extensions.
        pool
            A pyMOR `WorkerPool` for the sweeps, and for the FOM solves of a `batch`.
        callback
            Called with the result so far after each iteration. If it returns `True`, the run stops.
        checkpoint
            A file that is written after each iteration. If it exists, the run resumes from it.
        input
            The input of a model that has one, in any form that `Model.solve` takes; or samples, as `(times, values)`
            or as a table file with the times in its first column.
        over_time
            `'mean'`, or `'max'` to hold the error to the tolerance at every stored time.
        frequencies
            Angular frequencies, as in pyMOR's `freq_resp`, for an `LTIModel` or a `SecondOrderModel`. The error is
            then the largest Frobenius norm of `H - H_r` at these, and `rtol` is relative to the largest of `H`.
        max_basis_size
            If one basis of so many vectors is not enough, a linear model tries modes of its adjoint solutions too.
            Then the parameter domain is split into pieces, each with a basis of its own.

        """
        if atol is None and rtol is None and max_extensions is None:
            raise ValueError("there is no stopping rule: give atol, rtol or max_extensions")
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be callable, not {callback!r}")
        if validation is not None and not self.verify:
            raise ValueError("validation needs verify=True")
        with Stopwatch() as watch, new_rng(self.seed):
            points = parse_training_set(fom, training_set, input, frequencies is None)
            sweeper = Sweeper(pool)
            settings = self._settings(Tolerance.of(atol, rtol, over_time, fom.dim_output), max_extensions)
            validator = None if validation is None else Validator(validation, fom, points, self.seed)
            limit = None if max_basis_size is None else check_integer("max_basis_size", max_basis_size)
            reductor = GoalOrientedReductor(fom) if reductor is None else reductor
            if isinstance(reductor, GoalOrientedReductor | PiecewiseReductor):
                reductor = reductor.whole or reductor
            elif limit is not None:
                raise ValueError("max_basis_size takes no other reductor than GoalOrientedReductor")
            surrogate: Surrogate
            if frequencies is not None:
                if input is not None or not isinstance(reductor, GoalOrientedReductor):
                    raise ValueError("frequencies take no input, and no other reductor than GoalOrientedReductor")
                surrogate = FrequencySurrogate(
                    fom, reductor, sweeper, self.batch, check_frequencies(frequencies), limit
                )
            elif isinstance(reductor, GoalOrientedReductor):
                surrogate = CheckedSurrogate(fom, reductor, sweeper, self.batch, limit)
            else:
                as_stock = isinstance(self.selector, FullSelector)
                surrogate = TrustedSurrogate(fom, reductor, sweeper, points, as_stock, self.batch)
            run = Run(settings, surrogate, points, watch, validator, callback, checkpoint)
            result = run.run() if limit is None else Splitting(run, limit).run()
        warn_if_stopped(result)
        return result

    def _settings(self, tolerance: Tolerance, max_extensions: int | None) -> Settings:
        return Settings(
            self.selector,
            self.switch,
            self.verify,
            self.seed,
            self.stride,
            tolerance,
            None if max_extensions is None else check_integer("max_extensions", max_extensions, minimum=0),
        )


def parse_training_set(fom: Model, training_set: Points, input: Input = None, in_time: bool = True) -> ParameterSet:
    if not isinstance(fom, Model):
        raise TypeError(f"fom must be a pyMOR Model, not a {type(fom).__name__}")
    if in_time:
        standard_form(fom)  # names the missing time grid, before an input is asked for
    return ParameterSet.parse(fom, training_set, read_input(input), needs_input=in_time)


def warn_if_stopped(result: GreedyResult) -> None:
    if result.stop_reason not in ("converged", "unverified"):
        message = f"The greedy stopped before it converged ({result.stop_reason}): {result.message}"
        warnings.warn(message, RuntimeWarning, stacklevel=4)
