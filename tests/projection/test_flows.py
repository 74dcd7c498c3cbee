"""Incompressible flow, with the defaults."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sps
from pymor.basic import StationaryModel

import hard
import pymor_subsample as ps
import zoo
from pymor_subsample_models import channel_flow

pytest.importorskip("skfem", reason="needs the extra 'fem'")
from flow_models import flow

DATA = Path(__file__).parents[1] / "data"
SHAPES = ps.Sampler({"a": [(1, 20), (0.7, 1.4), (0.7, 1.4)]}, "log").sample(16)
REYNOLDS = np.column_stack([np.geomspace(1, 30, 10), np.ones((10, 2))])


@pytest.mark.parametrize(
    ("arguments", "points"),
    [
        (("Stokes", "Taylor-Hood", "force"), SHAPES),
        (("Stokes in time", "mini", "pressure", 4, 0.01, 1000.0), SHAPES),
        (("Navier-Stokes", "penalty", "force"), REYNOLDS),
        (("IMEX", "Taylor-Hood", "pressure"), REYNOLDS),
        (("implicit", "stabilised", "velocity", 4, 0.6, 1000.0), SHAPES[:8]),
    ],
    ids=lambda value: value[0] if isinstance(value, tuple) else "",
)
def test_a_flow_converges_and_is_no_resonance(arguments, points):
    fom = flow(*arguments)
    result = ps.SubsampledGreedy().run(fom, points, rtol=3e-3)
    assert result.converged
    assert zoo.true_errors(fom, result, points).max() <= 1.25 * result.tolerance
    assert not result.reductor._enrichment.resonant


def test_a_resonance_under_a_constraint_is_still_one():
    B = sps.random(5, zoo.N, 0.2, rng=np.random.default_rng(0)) * 1e3
    parts = [
        ("1.", sps.bmat([[zoo.stiffness(0, 1), B.T], [B, None]])),
        ("-k[0]", sps.diags(np.r_[np.ones(zoo.N), [0] * 5])),
    ]
    fom = StationaryModel(hard.affine(*parts), hard.column(np.eye(zoo.N + 5)[11]), hard.column(np.eye(zoo.N + 5)[63]).H)
    points = np.column_stack([np.linspace(1, 3000, 120), np.ones(120)])
    result = ps.SubsampledGreedy().run(fom, points, rtol=1e-2)
    assert result.reductor._enrichment.resonant
    assert zoo.true_errors(fom, result, points).max() <= 1.25 * result.tolerance


def test_the_drag_and_the_pressure_of_the_channel_are_viscous_in_slow_flow():
    """Both go with 1 / Re. The baffle raises the pressure above that of Poiseuille's flow, 12 L / Re."""
    slow, slower = (channel_flow(4).output(reynolds)[:, 0] * reynolds for reynolds in (1e-2, 1e-3))
    assert np.allclose(slow, slower, rtol=1e-2)
    assert 0 < slow[1] < slow[0]
    assert 48 < slow[0] < 3 * 48


def test_the_command_reduces_the_channel(cli, tmp_path):
    options = ["--set", "resolution=8", "--rtol", 1e-3, "--test-size", 2, "--json", "--out", tmp_path]
    report = json.loads(cli("run", "channel-flow", *options)[1])
    assert report["converged"]
    assert np.allclose(
        ps.load_rom(tmp_path / "rom.zip").output(30), channel_flow(8).output(30), atol=report["tolerance"]
    )


def test_stored_flows_open_whole(tmp_path):
    """A ROM with a tensor and guesses, and a run after one extension. Never write these files again."""
    fom, many = channel_flow(4), ps.evaluate(ps.load_rom(DATA / "rom-3-flow.zip"), [7, 15], estimates=True)
    assert np.allclose(many.outputs, [fom.output(7), fom.output(15)], rtol=1e-2)
    assert (many.estimates < 0.1).all()
    fom, path = flow("IMEX", cells=2), shutil.copy(DATA / "format-4-flow.zip", tmp_path)
    result = ps.SubsampledGreedy().run(fom, REYNOLDS[:6], rtol=1e-2, checkpoint=path)
    assert (result.converged, result.reductor._enrichment.stabilisation.kind) == (True, "energy")
    assert zoo.true_errors(fom, result, REYNOLDS[:6]).max() <= 1.25 * result.tolerance
