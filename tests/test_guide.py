"""The code in the user's pages runs, and does what the pages say."""

import functools
import importlib.util
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.special import lambertw

from niching.algorithms import registry
from niching.kernels.box import Box
from niching.kernels.keeper import Keeper

DOCS = Path(__file__).parents[1] / "docs"


@pytest.fixture
def run_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(name):
        names = {"__name__": name}
        for block in re.findall(r"```python\n(.*?)```", (DOCS / f"{name}.md").read_text(), re.S):
            if "import jax" not in block or importlib.util.find_spec("jax"):
                exec(block, names)
        return names

    return run


def test_guide(run_page):
    assert len(run_page("guide")["result"].xl) == 4
    plt.close("all")


@pytest.mark.parametrize(("name", "count"), [("roots", 4), ("constraints", 3)])
def test_a_job_s_page_draws_its_picture(run_page, name, count, tmp_path):
    result = run_page(name)["result"]
    assert len(result.xl) == count and result.confirmed.all()
    (picture,) = tmp_path.glob("*.png")
    assert (DOCS / "pictures" / picture.name).is_file()
    plt.close("all")


def test_fits(run_page, capsys):
    page = run_page("fits")
    shown = re.search(r"```text\n(.*?)```", (DOCS / "fits.md").read_text(), re.S)[1]
    cells = functools.partial(re.findall, r"[\d.]+ ± [\d.]+")
    assert sorted(cells(capsys.readouterr().out)) == sorted(cells(shown)) != []
    assert len(page["result"].xl) == 2 and page["result"].confirmed.all()
    branches = lambertw(-1, np.arange(-3, 3))
    np.testing.assert_allclose(sorted(page["zeros"], key=np.imag), branches)
    assert "jax" not in page or len(page["corners"].xl) == 4
    plt.close("all")


def test_readme(run_page):
    page = run_page("../README")
    assert len(page["minima"].xl) == 4 and len(page["crossings"].xl) == 2


def test_expensive(run_page):
    assert len(run_page("expensive")["result"].xl) == 2


def test_journal(run_page, capsys):
    assert run_page("journal")["run"].result().success
    assert int(re.search(r"(\d+) evaluations were free", capsys.readouterr().out)[1]) >= 500


def test_methods_lists_the_whole_registry(run_page):
    run_page("methods")
    table = (DOCS / "methods.md").read_text().split("## ")[1]
    assert sorted(re.findall(r"`(\w+)`", table)) == sorted(registry.METHODS)


def test_migrating(run_page):
    page = run_page("migrating")
    np.testing.assert_allclose(page["after"].xl, page["before"].xl, atol=1e-4)
    assert len(page["result"].xl) == 2


def test_extending(run_page):
    page = run_page("extending")
    assert len(page["result"].xl) == 9
    keeper = Keeper(page["problem"], Box(page["problem"].bounds), 5000)
    assert keeper.search(page["search"], np.random.default_rng(1), page["Options"]()).fs[0] > 1.99
