"""Fields from a ROM, and the way from a CalculiX export to one."""

import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import pymor_subsample as ps
import zoo

EXAMPLE, DATA = Path(__file__).parents[2] / "examples" / "cantilever", Path(__file__).parents[1] / "data"
POINTS = zoo.points(10)


def displacements():
    """CalculiX's own, by the names of the command's columns."""
    table = np.loadtxt(EXAMPLE / "check.dat", skiprows=3)
    return {f"u[{int(node)}.{i}]": value for node, *row in table[6:] for i, value in enumerate(row, 1)}


def assert_matches_calculix(cli, rom):
    answer, expected = (
        json.loads(cli("evaluate", rom, "--json", EXAMPLE / "check.csv", "--states", "all")[1]),
        displacements(),
    )
    row = dict(zip(answer["columns"], answer["rows"][0], strict=True))
    assert list(row)[4:] == list(expected)
    assert np.allclose(list(row.values())[4:], list(expected.values()), atol=1e-5 * abs(expected["u[54.3]"]))
    assert row["y[1]"] == pytest.approx(expected["u[54.3]"], rel=2e-6)


def test_two_commands_lead_from_calculix_to_its_own_displacements(cli, tmp_path):
    assert cli("run", EXAMPLE / "cantilever.toml", "--out", tmp_path, "--keep-basis", "--test-size", 1)[0] == 0
    assert_matches_calculix(cli, tmp_path / "rom.zip")
    arguments = "evaluate", tmp_path / "rom.zip", EXAMPLE / "check.csv", "--gradients", "--states"
    assert cli(*arguments, "54.3, 0")[1].splitlines()[0].endswith("d y[1] / d temperature,u[54.3],u[7.1]")
    assert "--states 1.1 is no DOF" in cli(*arguments, "1.1")[2]


def test_a_stored_rom_with_its_basis_and_a_model_file_of_format_4_open_whole(cli):
    """Never write these files again."""
    assert_matches_calculix(cli, DATA / "rom-3-cantilever.zip")
    fom = ps.load_model(DATA / "model-4" / "model.toml")
    assert ps.evaluate(fom, None, frequencies=[3.0]).outputs.item() == pytest.approx(1 / (2 + 1.5 + 3j))


@pytest.mark.parametrize("make", [zoo.steady, zoo.heat, lambda: zoo.heat(output_functional=None), zoo.coupled])
def test_the_states_are_those_that_the_reductor_reconstructs(make, tmp_path):
    result = ps.SubsampledGreedy().run(make(), POINTS, rtol=1e-2)
    expected = np.array([result.reductor.reconstruct(result.rom.solve(mu)).to_numpy() for mu in POINTS])
    ps.SubsampledGreedy().run(result.reductor.fom, POINTS, rtol=1e-4, reductor=result.reductor)  # the basis grows
    assert np.allclose(ps.evaluate(result.rom, POINTS, states=True, reductor=result.reductor).states, expected)
    ps.save_rom(result.rom, tmp_path / "a.zip", reductor=result.reductor)
    ps.save_rom(ps.load_rom(tmp_path / "a.zip").with_(name="copy"), tmp_path / "b.zip")
    assert np.allclose(ps.evaluate(ps.load_rom(tmp_path / "b.zip"), POINTS, states=[5, 0]).states, expected[:, [5, 0]])


def test_the_states_of_a_frequency_response_give_its_outputs():
    result = ps.SubsampledGreedy().run(fom := zoo.lti(), POINTS, rtol=1e-2, frequencies=[1, 5, 9])
    many = ps.evaluate(result.rom, POINTS, states=True, reductor=result.reductor)
    assert np.allclose(fom.C.matrix @ many.states + fom.D.as_range_array().to_numpy(), many.outputs)


def test_a_few_dofs_take_little_memory():
    result, points = ps.SubsampledGreedy().run(zoo.heat(), POINTS, rtol=1e-5), np.tile(POINTS, (5000, 1))
    tracemalloc.start()
    many = ps.evaluate(result.rom, points, states=[3], reductor=result.reductor)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < many.states.nbytes * result.rom.order / 2


def test_mistakes_are_named():
    result = ps.SubsampledGreedy().run(zoo.steady(), POINTS, rtol=1e-2)
    for options, message in [
        ({"states": True}, "need the basis"),
        ({"states": [zoo.N], "reductor": result.reductor}, "list of DOFs from 0 to"),
        ({"states": True, "reductor": ps.GoalOrientedReductor(zoo.steady())}, "did not make"),
    ]:
        with pytest.raises(ValueError, match=message):
            ps.evaluate(result.rom, POINTS, **options)
