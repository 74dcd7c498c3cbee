"""pyMOR's reductors, against `rb_greedy`."""

import inspect

import numpy as np
import pytest
from pymor.basic import (
    CoerciveRBReductor,
    InstationaryRBReductor,
    ParabolicRBReductor,
    SimpleCoerciveRBReductor,
    StationaryRBReductor,
    rb_greedy,
)
from pymor.core.base import ImmutableObject
from pymor.reductors.dwr import DWRCoerciveRBReductor

import pymor_subsample as ps
import zoo

BLOCK = zoo.block(outputs=zoo.TWO_OUTPUTS)
HEAT = zoo.heat(products={"l2": zoo.matrix(np.eye(zoo.N))})
H1, STIFFNESS = BLOCK.h1_0_semi_product, zoo.matrix(zoo.stiffness(0, 1))
COERCIVE = {"product": H1, "coercivity_estimator": zoo.theta("min(diffusion)", diffusion=4)}
BLOCK_MUS = [BLOCK.parameters.parse(mu) for mu in zoo.points(60, 4, 0.1, 1)]
HEAT_MUS = [HEAT.parameters.parse(mu) for mu in zoo.points(25, 2, 0.1, 1)]


def started():
    reductor = CoerciveRBReductor(BLOCK, **COERCIVE)
    reductor.extend_basis(BLOCK.solve([0.3, 0.4, 0.5, 0.6]))
    return reductor


def parabolic(fom=HEAT):
    return ParabolicRBReductor(fom, product=STIFFNESS, coercivity_estimator=zoo.theta("min(k)"))


SETUPS = {
    "coercive": (BLOCK, lambda: CoerciveRBReductor(BLOCK, **COERCIVE), BLOCK_MUS, {"atol": 1e-3}),
    "grid with ties": (
        BLOCK,
        lambda: CoerciveRBReductor(BLOCK, **COERCIVE),
        BLOCK.parameters.space(0.1, 1).sample_uniformly(3),
        {"rtol": 1e-4},
    ),
    "simple": (BLOCK, lambda: SimpleCoerciveRBReductor(BLOCK, **COERCIVE), BLOCK_MUS, {"atol": 1e-3}),
    "has a basis": (BLOCK, started, BLOCK_MUS, {"rtol": 1e-3}),
    "parabolic": (HEAT, parabolic, HEAT_MUS, {"atol": 0.1, "extension_params": {"pod_modes": 2}}),
    "true errors": (
        BLOCK,
        lambda: StationaryRBReductor(BLOCK, product=H1),
        BLOCK_MUS[:15],
        {"atol": 1e-2, "use_error_estimator": False, "error_norm": BLOCK.h1_0_semi_norm},
    ),
    "true errors in time": (
        HEAT,
        lambda: InstationaryRBReductor(HEAT),
        HEAT_MUS[:6],
        {"atol": 0.3, "use_error_estimator": False},
    ),
}


def test_the_arguments_are_those_of_rb_greedy():
    stock, own = (list(inspect.signature(f).parameters.values()) for f in (rb_greedy, ps.subsampled_rb_greedy))
    assert [(p.name, p.default, p.kind) for p in own[: len(stock)]] == [(p.name, p.default, p.kind) for p in stock]


@pytest.mark.parametrize("name", SETUPS)
def test_the_full_selector_picks_what_rb_greedy_picks(name):
    fom, make, mus, options = SETUPS[name]
    options = {key: dict(value) if isinstance(value, dict) else value for key, value in options.items()}
    own = ps.subsampled_rb_greedy(fom, make(), mus, selector=ps.FullSelector(), **options)
    assert options == SETUPS[name][3]
    stock = rb_greedy(fom, make(), mus, **options)
    assert own.keys() >= stock.keys()
    assert own["max_err_mus"] == stock["max_err_mus"]
    assert np.allclose(own["max_errs"], stock["max_errs"], rtol=1e-5)
    assert (own["extensions"], own["rom"].order) == (stock["extensions"], stock["rom"].order)


@pytest.mark.parametrize("name", SETUPS)
def test_the_result_is_certified_on_the_whole_set(name):
    fom, make, mus, options = SETUPS[name]
    reductor = make()
    result = ps.subsampled_rb_greedy(fom, reductor, mus, **options)
    rom, tol = result["rom"], options.get("atol") or options["rtol"] * result["max_errs"][0]
    assert result["converged"]
    for mu in mus:
        error = fom.solve(mu) - reductor.reconstruct(rom.solve(mu))
        if name == "parabolic":  # its bound is for the energy norm in space and time
            assert np.sqrt(error.norm2(STIFFNESS)[1:].sum() * 0.01) <= rom.estimate_error(mu)[-1] <= tol
        else:
            assert error.norm(reductor.products["RB"]).max() <= tol


@pytest.mark.parametrize("name", ["coercive", "parabolic"])
def test_the_fast_residual_range_gives_pymors_estimates_and_leaves_the_reductor_usable(name):
    fom, make, mus, options = SETUPS[name]
    reductor, stock = make(), make()
    ps.subsampled_rb_greedy(fom, reductor, mus, **options)
    reductor.extend_basis(fom.solve([0.77] * fom.parameters.dim)[-1])
    stock.bases["RB"].append(reductor.bases["RB"])
    for size in (None, 3):
        assert np.allclose(*(r.reduce(size).estimate_error(mus[1]) for r in (reductor, stock)), rtol=1e-6)


@pytest.mark.filterwarnings("ignore:Using inefficient")
@pytest.mark.parametrize(
    "kind", [CoerciveRBReductor, SimpleCoerciveRBReductor, DWRCoerciveRBReductor, StationaryRBReductor]
)
def test_run_controls_the_output_error(kind):
    reductor = kind(BLOCK) if kind is StationaryRBReductor else kind(BLOCK, **COERCIVE)
    result = ps.SubsampledGreedy().run(BLOCK, BLOCK_MUS[:30], atol=1e-4, reductor=reductor)
    assert result.converged
    assert zoo.true_errors(BLOCK, result, BLOCK_MUS[:30]).max() <= 1e-4


def test_run_with_the_parabolic_reductor():
    result = ps.SubsampledGreedy().run(HEAT, HEAT_MUS, atol=1e-3, reductor=parabolic())
    assert result.converged
    assert zoo.true_errors(HEAT, result, HEAT_MUS).max() <= 1e-3


def test_a_budget_alone_gives_as_good_a_rom_as_rb_greedy():
    own, stock = (
        greedy(BLOCK, CoerciveRBReductor(BLOCK, **COERCIVE), BLOCK_MUS, max_extensions=10)
        for greedy in (ps.subsampled_rb_greedy, rb_greedy)
    )
    errors = [max(result["rom"].estimate_error(mu)[0] for mu in BLOCK_MUS) for result in (own, stock)]
    assert own["rom"].order == own["extensions"] == 10
    assert own["max_errs"][-1] == pytest.approx(errors[0])
    assert errors[0] < 4 * errors[1]


def test_tiny_units_work_or_are_named():
    tiny = BLOCK.with_(rhs=BLOCK.rhs * 1e-14)
    result = ps.subsampled_rb_greedy(tiny, CoerciveRBReductor(tiny, **COERCIVE), BLOCK_MUS, rtol=1e-3)
    usual = ps.subsampled_rb_greedy(BLOCK, CoerciveRBReductor(BLOCK, **COERCIVE), BLOCK_MUS, rtol=1e-3)
    assert result["rom"].order == usual["rom"].order
    tiny = BLOCK.with_(rhs=zoo.VectorOperator(BLOCK.rhs.as_range_array() * 1e-14))
    assert ps.subsampled_rb_greedy(tiny, CoerciveRBReductor(tiny, **COERCIVE), BLOCK_MUS, rtol=1e-3)["rom"].order > 5
    with pytest.warns(RuntimeWarning, match="blind_estimator"):
        ps.subsampled_rb_greedy(
            tiny, CoerciveRBReductor(tiny, **COERCIVE), BLOCK_MUS, atol=1e-17, selector=ps.FullSelector()
        )


@pytest.mark.parametrize(
    ("fom", "mus", "base"), [(BLOCK, BLOCK_MUS, StationaryRBReductor), (HEAT, HEAT_MUS[:4], InstationaryRBReductor)]
)
def test_a_nan_estimate_is_named(fom, mus, base):
    class Broken(ImmutableObject):
        def estimate_error(self, U, mu, m):
            return np.full(len(U), np.nan if mu == mus[3] else 0.0)

    class Reductor(base):
        def assemble_error_estimator(self):
            return Broken()

    with pytest.warns(RuntimeWarning, match="NaN"):
        result = ps.subsampled_rb_greedy(fom, Reductor(fom), mus, atol=1e-3)
    assert (result["stop_reason"], result["max_err_mus"][-1]) == ("non_finite", mus[3])


@pytest.mark.parametrize("name", ["simple", "parabolic"])
def test_a_tolerance_below_round_off_stagnates(name):
    fom, make, mus, _ = SETUPS[name]
    with pytest.warns(RuntimeWarning, match="stagnation"):
        assert not ps.subsampled_rb_greedy(fom, make(), mus, atol=1e-25)["converged"]


def test_what_would_be_wrong_is_refused():
    with pytest.raises(ValueError, match="use_error_estimator=False"):
        ps.subsampled_rb_greedy(BLOCK, StationaryRBReductor(BLOCK), BLOCK_MUS, atol=1)
    with pytest.raises(ValueError, match="num_values"):
        ps.subsampled_rb_greedy(fom := HEAT.with_(num_values=5), parabolic(fom), HEAT_MUS, atol=1)
