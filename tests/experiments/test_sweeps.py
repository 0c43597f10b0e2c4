"""The study of `sweep`, and its scoring."""

import numpy as np
import pandas as pd

from niching.experiments import sweeps
from niching.problems.bifurcations import families


def test_quick_run(tmp_path):
    sweeps.main(["--quick", "--runs", "1", "--out", str(tmp_path)])
    table = pd.read_csv(next(tmp_path.rglob("sweeps.csv")))
    assert len(table) == 2 and (table.roots == 1).all() and (table.events == 1).all()


def test_misses_and_false_events_count():
    trivial = np.array([-1.0, 1.0]), np.zeros((2, 1))
    drawn = sweeps.Drawn([trivial, trivial], [("fold", 0.0, np.zeros(1))])
    scores = sweeps.measure(lambda *_: drawn, families()["pitchfork"], [0, 1])
    assert (scores["roots"], scores["events"], scores["false events"]) == (0.5, 0, 1)
