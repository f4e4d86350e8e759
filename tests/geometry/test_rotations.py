import doctest

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from icpreg import InputError
from icpreg.geometry import rotations as rot

RNG = np.random.default_rng(0)
AXES = np.vstack((np.eye(3), [[0, 1, -1], [-1, 0, 1], [1, 1, 1]], RNG.normal(size=(14, 3))))
AXES /= np.linalg.norm(AXES, axis=1, keepdims=True)
ANGLES = np.array([0, 1e-12, 1e-6, 0.3, 2, 3, np.pi - 1e-6, np.pi - 1e-12, np.pi])[:, None, None]
VECTORS = ANGLES * AXES  # (angles, axes, 3)
MATRICES = np.array([[expm(np.cross(np.eye(3), v)) for v in row] for row in VECTORS])
W, V = np.cos(ANGLES / 2) * np.ones((20, 1)), np.sin(ANGLES / 2) * AXES
FORMS = {
    "quaternion": (rot.from_quaternion, rot.as_quaternion, np.concatenate((W, V), axis=-1)),
    "rotor": (rot.from_rotor, rot.as_rotor, np.concatenate((W, V[..., ::-1] * (-1, 1, -1)), -1)),
    "vector": (rot.exp, rot.log, VECTORS),
    "half angle": (rot.from_half_angle, rot.as_half_angle, V),
    "cayley": (rot.from_cayley, rot.as_cayley, np.tan(ANGLES / 2) * AXES),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_is_right_from_zero_to_a_half_turn(form):
    to_matrix, from_matrix, values = FORMS[form]
    tolerance = np.full((9, 1, 1, 1), 1e-13)
    if form == "half angle":
        tolerance[6:8] = 1e-8  # the sine is flat there
    assert (np.abs(to_matrix(values) - MATRICES) < tolerance).all()
    assert (np.abs(to_matrix(from_matrix(MATRICES)) - MATRICES) < tolerance).all()
    gaps = np.linalg.norm(from_matrix(MATRICES) - values, axis=-1)
    assert (gaps <= 1e-12 * np.linalg.norm(values, axis=-1))[:6].all()


@pytest.mark.parametrize("form", FORMS)
def test_one_rotation_and_none(form):
    to_matrix, from_matrix, values = FORMS[form]
    assert from_matrix(np.eye(3)).shape == values.shape[-1:]
    assert to_matrix(values[3, 0]).shape == (3, 3)
    assert to_matrix(from_matrix(np.empty((0, 3, 3)))).shape == (0, 3, 3)


def test_axis_and_angle():
    assert np.allclose(rot.from_axis_angle(5 * AXES, ANGLES[..., 0]), MATRICES, rtol=0, atol=1e-13)
    axes, angles = rot.as_axis_angle(MATRICES)
    assert np.allclose(angles, ANGLES[..., 0], rtol=1e-12, atol=0)
    assert np.allclose(np.abs((axes * AXES).sum(axis=-1))[1:], 1)
    assert np.array_equal(axes[0, 0], (1, 0, 0))


def test_applying_a_cayley_vector():
    points = np.random.default_rng(1).normal(size=(20, 3))
    expected = np.einsum("anij,nj->ani", MATRICES, points)
    assert np.allclose(rot.apply_cayley(FORMS["cayley"][2], points), expected, rtol=0, atol=1e-13)


def test_the_smallest_rotation_between_directions():
    source = np.cross(AXES, (0.3, 0.5, 0.7))
    target = np.einsum("anij,nj->ani", MATRICES, source)
    found = rot.between(1e-200 * source, 7 * target)
    assert np.allclose(np.einsum("anij,nj->ani", found, source), target, rtol=0, atol=1e-14)
    angles = Rotation.from_matrix(found.reshape(-1, 3, 3)).magnitude().reshape(9, 20)
    assert np.allclose(angles, ANGLES[..., 0], rtol=0, atol=1e-13)
    for length in (1, 3, 0.1):
        opposite = rot.between(AXES, -length * AXES)
        assert np.allclose(np.einsum("nij,nj->ni", opposite, AXES), -AXES, rtol=0, atol=1e-14)


@pytest.mark.parametrize(
    ("function", "arguments", "cause"),
    [
        (rot.from_quaternion, [(0, 0, 0, 0)], "must not be zero"),
        (rot.from_quaternion, [(1, 0, 0)], r"shape \(..., 4\)"),
        (rot.exp, [(np.nan, 0, 0)], "NaN"),
        (rot.log, [-np.eye(3)], "not a rotation"),
        (rot.as_rotor, [2 * np.eye(3)], "not a rotation"),
        (rot.from_half_angle, [(1, 1, 0)], "longer than 1"),
        (rot.between, [AXES, AXES[:2]], "do not match"),
    ],
)
def test_bad_input_is_named(function, arguments, cause):
    with pytest.raises(InputError, match=cause):
        function(*arguments)


def test_the_docstring_example():
    assert doctest.testmod(rot) == (0, 1)
