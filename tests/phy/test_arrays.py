import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from beamtrack.phy.arrays import PlanarArray, angles_of, rotation, unit_vector


@pytest.mark.parametrize("columns, rows", [(16, 8), (3, 5), (1, 1), (64, 1)])
def test_response_is_the_phase_at_each_element(columns, rows):
    direction = Rotation.random(20, random_state=0).apply([1, 0, 0])
    places = [
        (0, (column - (columns - 1) / 2) / 2, ((rows - 1) / 2 - row) / 2)
        for column in range(columns)
        for row in range(rows)
    ]
    expected = np.exp(2j * np.pi * direction @ np.transpose(places))
    np.testing.assert_allclose(PlanarArray(columns, rows).response(direction), expected, atol=1e-5)


def test_rotation_is_yaw_then_tilt_then_roll():
    angles = 0.7, -0.4, 1.9
    expected = Rotation.from_euler("ZYX", angles).as_matrix()
    np.testing.assert_allclose(rotation(*angles), expected, atol=1e-12)
    assert rotation(0, 0.3)[2, 0] < 0


def test_angles_and_vectors_are_inverses():
    np.testing.assert_allclose(angles_of(np.array([0, 2, 2])), [np.pi / 4, np.pi / 2])
    vectors = np.random.default_rng(0).normal(size=(50, 3))
    length = np.linalg.norm(vectors, axis=1, keepdims=True)
    np.testing.assert_allclose(unit_vector(*angles_of(vectors)) * length, vectors)
