"""The bundled cases."""

import numpy as np
import pytest
import xarray as xr

from parst import examples
from parst.case import load_case
from parst.case.domain import build_mesh, faces_of
from parst.errors import InputError
from parst.examples.make_wind import wind


@pytest.mark.parametrize("name", examples.names())
def test_a_printed_example_works_in_another_folder(name, tmp_path):
    (tmp_path / "mine.toml").write_text(examples.text(name), encoding="utf-8")
    case = load_case(tmp_path / "mine.toml")
    assert case.fingerprint() == load_case(name).fingerprint()
    mesh = build_mesh(case)
    with case.fields(mesh.dimension) as fields:
        assert all(faces_of(case, mesh, boundary) for boundary in fields.boundaries)
    assert examples.text(name).startswith(f"# {examples.description(name)}\n")


def test_an_unknown_example_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean plume"):
        examples.text("plum")


def test_the_bundled_wind_is_what_its_script_makes():
    with xr.open_dataset(examples.FOLDER / "wind.nc", decode_times=False) as bundled:
        xr.testing.assert_allclose(bundled, wind())


@pytest.mark.parametrize("name", ["rotation", "paper-rotation", "swirl"])
def test_the_three_bodies_have_their_volume(name):
    radius, half_slot = 0.15, 0.025
    slot = 2 * half_slot * 0.1 + half_slot * np.sqrt(radius**2 - half_slot**2)
    slot += radius**2 * np.arcsin(half_slot / radius)
    volume = np.pi * radius**2 * (1 + 1 / 3 + 1 / 4 - 1 / np.pi**2) - slot
    centres = (np.arange(1000) + 0.5) / 1000
    initial = load_case(name).fields(2).initial(np.ix_(centres, centres), 0.0)
    assert initial.mean() == pytest.approx(volume, rel=1e-3)


@pytest.mark.parametrize("name", ["rotation", "circular-flow", "paper-diffusion", "paper-sine"])
def test_an_exact_solution_satisfies_its_equation(name):
    case = load_case(name)
    dimension = len(case.domain.box)
    fields = case.fields(dimension)
    point = np.random.default_rng(0).uniform(size=(dimension + 1, 200))
    step = 1e-6 if fields.diffusion.constant == 0 else 1e-4

    def at(field, axis=0, shift=0.0):
        moved = point + shift * np.eye(dimension + 1)[axis, :, None]
        return field(moved[:-1], moved[-1])

    residual = -at(fields.source)
    for axis, speed in enumerate([*map(at, fields.velocity), 1]):
        before, here, after = (at(fields.exact, axis, shift) for shift in (-step, 0, step))
        residual = residual + speed * (after - before) / (2 * step)
        if axis < dimension:
            residual -= at(fields.diffusion) * (before - 2 * here + after) / step**2
    assert np.ptp(at(fields.exact)) > 1e-3
    assert np.abs(residual).max() < 1e-6
