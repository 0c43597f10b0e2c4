import numpy as np
import pytest

from niching.benchmarks import tasks


def points_of(start):
    point, value, points = np.zeros(3), np.zeros(1), []
    resume = start(point, value)
    for _ in range(200):
        resume()
        tasks.evaluate(point, value)
        points.append([*point, *value])
    return points


@pytest.mark.parametrize("way", ["generators", "greenlets"])
def test_each_way_takes_the_steps_of_the_phase_field(way):
    if way == "greenlets":
        pytest.importorskip("greenlet")
    points = points_of(tasks.WAYS[way][0])
    assert points == points_of(tasks.phases)
    assert min(row[-1] for row in points) < points[0][-1]
