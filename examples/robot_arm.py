"""Inverse kinematics: every way in which a six-joint arm can put its hand in one pose.

An arm of this kind has eight: shoulder left or right, elbow up or down, wrist flipped or not.
The function is compiled, so the search runs with no Python in the loop.
"""

import math

import numba
import numpy as np

import niching

# Denavit-Hartenberg parameters of each link: offset (m), length (m), twist (radians).
LINKS = np.array(
    [
        [0.00, 0.00, math.pi / 2],
        [0.00, 0.43, 0.0],
        [0.15, 0.02, -math.pi / 2],
        [0.43, 0.00, math.pi / 2],
        [0.00, 0.00, -math.pi / 2],
        [0.10, 0.00, 0.0],
    ]
)
JOINTS = ["waist", "shoulder", "elbow", "forearm", "wrist", "hand"]
BOUNDS = dict.fromkeys(JOINTS, (-math.pi, math.pi))


@numba.njit
def hand_pose(angles):
    """The hand's three axes and its position, as the columns of a 3 by 4 matrix."""
    pose = np.zeros((3, 4))
    pose[0, 0] = pose[1, 1] = pose[2, 2] = 1.0
    for joint in range(6):
        offset, length, twist = LINKS[joint, 0], LINKS[joint, 1], LINKS[joint, 2]
        cos, sin = math.cos(angles[joint]), math.sin(angles[joint])
        for row in range(3):
            x, y, z = pose[row, 0], pose[row, 1], pose[row, 2]
            x, y = cos * x + sin * y, cos * y - sin * x
            pose[row, 0] = x
            pose[row, 1] = math.cos(twist) * y + math.sin(twist) * z
            pose[row, 2] = math.cos(twist) * z - math.sin(twist) * y
            pose[row, 3] += offset * z + length * x
    return pose


TARGET = hand_pose.py_func(np.radians([25.0, 40.0, -30.0, 50.0, 65.0, -20.0]))
WEIGHTS = np.sqrt([1, 1, 1, 10])  # 0.3 m counts as much as a radian


@numba.njit
def residuals(angles):
    return ((hand_pose(angles) - TARGET) * WEIGHTS).ravel()


def main():
    result = niching.roots(residuals, BOUNDS, periodic=True, rng=1)
    print(result.message)
    print(np.degrees(result.to_frame()[JOINTS]).sort_values(JOINTS).round(1))
    return result


if __name__ == "__main__":
    main()
