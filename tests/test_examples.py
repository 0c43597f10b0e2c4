"""The examples, each against an answer that is worked out another way."""

import itertools
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.distance import cdist, pdist


def load(name):
    path = Path(__file__).parents[1] / "examples" / f"{name}.py"
    return SimpleNamespace(**runpy.run_path(str(path)))


def assert_same_points(found, expected):
    assert len(found) == len(expected)
    assert cdist(expected, found).min(axis=1).max() < 1e-4


def test_robot_arm(capsys):
    arm = load("robot_arm")
    angles = arm.main().xl
    assert "8 roots" in capsys.readouterr().out
    assert pdist(angles).min() > 1
    np.testing.assert_allclose([arm.hand_pose(x) for x in angles], [arm.TARGET] * 8, atol=1e-6)


def test_circuit_equilibria(capsys):
    circuit = load("circuit_equilibria")
    first, second = circuit.DIODES
    v2 = circuit.BATTERY - first.identity() - circuit.RESISTANCE * first  # given v1
    roots = (second(v2) - first).roots()
    assert np.isreal(roots).all()
    result = circuit.main()
    assert_same_points(result.xl, np.column_stack([roots, v2(roots)]))
    for voltages, found in zip(result.xl, result.eigenvalues):
        conductances = [diode.deriv()(v) for diode, v in zip(circuit.DIODES, voltages)]
        exact = np.linalg.eigvalsh(-np.diag(conductances) - 1 / circuit.RESISTANCE)
        np.testing.assert_allclose(np.sort_complex(found), exact, 1e-4)
    assert capsys.readouterr().out.count("True") == 4


def test_model_fit():
    model = load("model_fit")
    local = least_squares(model.residuals, model.TRUE_RATES, xtol=1e-12)
    assert_same_points(model.main().xl, list(itertools.permutations(local.x)))
