import numpy as np
import pytest

from niching.engine.goal import Minima
from niching.engine.options import Brief, Options
from niching.engine.portfolio import Account
from niching.engine.search import Search
from niching.engine.space import Space
from niching.kernels.box import Box
from niching.kernels.gate import Layout
from niching.kernels.keeper import Keeper


@pytest.fixture
def in_task():
    """Run `work(search)` as the only task of a search that minimises in the unit cube."""

    def run(objective, dim, work, goal=None, layout=Layout()):  # noqa: B008
        returned = []

        def task(search):
            search.sample(search.view, search.space.draw_uniform(search.rng, 40))
            returned.append(work(search))

        def play(gate):
            space, rng = Space(gate.lower, gate.upper), np.random.default_rng(1)
            search = Search(gate, rng, space, goal or Minima(), Options(), Brief())
            account = Account(lambda: task(search), 1.0)
            with np.errstate(all="ignore"):
                search.scheduler.run(lambda: account.next_task() if account.has_work else None)

        box = Box(np.tile([0.0, 1.0], (dim, 1)))
        Keeper(objective, box, 10**6, maximize=False, layout=layout).run(play)
        return returned[0]

    return run
