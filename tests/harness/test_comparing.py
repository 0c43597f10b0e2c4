"""Revisions, variants, and what is written when two or more are run."""

import importlib.util
import json
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from niching.algorithms import nmmso
from niching.analysis import provenance
from niching.harness import carry_over, methods
from niching.harness.experiment import Experiment
from niching.harness.revisions import Revision
from niching.harness.store import Store
from niching.harness.tasks import Task, settings_digest
from niching.harness.trial import perform
from niching.problems import cec2013

pytestmark = pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")

ROOT = Path(__file__).parents[2]
PROBLEMS = [cec2013(2), cec2013(4)]
# In a process of its own, because its threads would outlive the test.
READ_IOH = """
import iohinspector

manager = iohinspector.DataManager()
manager.add_folder(".")
manager.load(monotonic=False, include_meta_data=True).write_csv("read.csv")
"""
SAMPLER = """
from typing import NamedTuple
from niching.kernels.gate import remaining
from niching.kernels.sampling import random_population
{imports}

class Options(NamedTuple):
    extra: int = 0

def search(gate, rng, options):
    return random_population(gate, rng, {size} + options.extra)
"""


def git(folder, *arguments):
    author = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    return (
        provenance.git(folder, *author, "-c", "commit.gpgsign=false", *arguments).decode().strip()
    )


def commit(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
    git(folder, "init", "-q")
    git(folder, "add", "-A")
    git(folder, "commit", "-qm", "Work")
    return git(folder, "rev-parse", "HEAD")


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


@pytest.fixture
def clone(tmp_path, monkeypatch):
    """A repository that stands for this project's, with a copy of its source."""
    for folder in (
        "algorithms",
        "analysis",
        "harness",
        "kernels",
        "niching",
        "problems",
        "runtime",
    ):
        ignore = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / folder, tmp_path / "clone" / folder, ignore=ignore)
    # Equal clones that are made in one second would share a hash, and so a loaded revision.
    commit(folder := (tmp_path / "clone").resolve(), {"owner.txt": tmp_path.name})
    monkeypatch.setattr(provenance, "CHECKOUT", folder)
    return folder


def experiment(out, *flags):
    argv = ["--quick", "--jobs", "1", "--out", str(out / "out"), *flags]
    return Experiment.from_command_line("trial", None, ["nmmso"], PROBLEMS, argv=argv)


def runs_of(out, *flags):
    chosen = experiment(out, *flags)
    return chosen.perform(chosen.tasks())


def test_an_unchanged_revision_is_the_working_copy_and_shares_its_runs(clone, tmp_path):
    assert methods.load_method(methods.pinned("nmmso@HEAD")) is nmmso
    runs = runs_of(tmp_path, "--algorithms", "nmmso,nmmso@HEAD")
    assert [run.label for run in runs] == ["nmmso"] * 4 + ["nmmso@HEAD"] * 4
    assert [run.path for run in runs[:4]] == [run.path for run in runs[4:]]


def test_a_revision_brings_the_kernels_that_it_imports(clone, tmp_path):
    imports = "from niching.kernels import (\n    sampling,\n    sizes as s,\n)"
    files = {"algorithms/sampler.py": SAMPLER.format(imports=imports, size="s.SIZE")}
    commit(
        clone,
        files | {"kernels/sizes.py": "from .least import SIZE", "kernels/least.py": "SIZE = 7"},
    )
    git(clone, "tag", "first")
    commit(clone, {"kernels/least.py": "SIZE = 11"})
    (clone / "kernels/least.py").unlink()
    runs = runs_of(tmp_path, "--algorithms", "sampler@first,sampler@HEAD", "--runs", "1")
    assert [run.evals for run in runs] == [7, 7, 11, 11]
    assert set(map(tuple, runs[0]["xs"])) < set(map(tuple, runs[2]["xs"]))  # the same seed
    module = methods.load_method(methods.pinned("sampler@first"))
    assert module.search.__code__.co_firstlineno == 13


def test_a_revision_s_runs_come_from_the_store_after_an_edit(clone, tmp_path):
    before = runs_of(tmp_path)
    with (clone / "kernels/centres.py").open("a") as file:
        file.write("\nEDITED = True\n")
    after = runs_of(tmp_path, "--algorithms", "nmmso@HEAD", "--redraw")
    assert methods.load_method(after[0].task.method) is not nmmso
    assert [run.path for run in after] == [run.path for run in before]


def test_a_user_s_file_and_its_neighbour_at_a_revision_run_in_workers(tmp_path):
    mine = tmp_path / "my, work"
    source = SAMPLER.format(imports="import my_sizes", size="my_sizes.SIZE")
    commit(mine, {"ideas/my_idea.py": source, "ideas/my_sizes.py": "SIZE = 5"})
    (mine / "ideas/my_sizes.py").write_text("SIZE = 9")
    file = mine / "ideas/my_idea.py"
    runs = runs_of(tmp_path, "--algorithms", f"{file}@HEAD,{file}", "--runs", "1", "--jobs", "2")
    assert {(run.label, run.evals) for run in runs} == {("my_idea@HEAD", 5), ("my_idea", 9)}


def test_an_option_that_a_revision_lacks_is_left_out_and_noted(clone, tmp_path):
    commit(clone, {"algorithms/nmmso.py": SAMPLER.format(imports="", size=3)})
    (clone / "algorithms/nmmso.py").unlink()
    chosen = experiment(tmp_path, "--algorithms", "nmmso,nmmso@HEAD", "--vary", "tol=0,1")
    runs = chosen.perform(chosen.tasks(runs=1, options={"max_inc": 5}))
    assert {run.label for run in runs} == {"nmmso[tol=0]", "nmmso[tol=1]", "nmmso@HEAD"}
    chosen.table("t", pd.DataFrame({"a": [1]}), "Title.")
    caption = (chosen.folder / "t.md").read_text()
    assert "nmmso@HEAD has no option max_inc" in caption
    assert f"nmmso@HEAD is commit {git(clone, 'rev-parse', 'HEAD')[:7]}" in caption


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--algorithms", "nmmso@nowhere"], "git knows no revision 'nowhere'"),
        (["--algorithms", "nmmso@"], "git knows no revision ''"),
        (["--algorithms", "nmso@HEAD"], "has no algorithm 'nmso'"),
        (["--algorithms", "registry@HEAD"], "must define search"),
        (["--vary", "swarm_size"], "must look like nmmso.swarm_size=10,20,40"),
        (["--vary", "swarm_size=,"], "has no values"),
        (["--vary", "swarm_size=4,0"], "must be at least 1"),
        (["--vary", "mea.bits=4,8"], "--vary names 'mea', but this runs nmmso"),
        (["--vary", "size=1,2"], "no option 'size'"),
        (["--vary", "tol=1,2", "--option", "tol=3"], "both --option and --vary"),
        (["--vary", f"tol={','.join(map(str, range(201)))}"], "the most is 200"),
    ],
)
def test_a_bad_flag_gets_one_line(clone, tmp_path, capsys, flags, cause):
    with pytest.raises(SystemExit):
        experiment(tmp_path, *flags)
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


def test_several_sweeps_make_a_grid_over_the_script_s_own_options(tmp_path):
    flags = ["--vary", "nmmso.swarm_size=4,8,8.0", "--vary", "tol=0,1e-3", "--vary", "swarm_size=6"]
    chosen = experiment(tmp_path, *flags)
    runs = chosen.perform(chosen.tasks(problems=PROBLEMS[:1], runs=1, options={"swarm_size": 2}))
    assert {run.label: (run.options["swarm_size"], run.options["tol"]) for run in runs} == {
        f"nmmso[swarm_size={size},tol={tol}]": (size, float(tol))
        for size in (4, 8, 6)
        for tol in ("0", "1e-3")
    }


def test_a_caption_gives_only_the_option_in_force(tmp_path, capsys):
    chosen = experiment(tmp_path, "--option", "swarm_size=4", "--option", "nmmso.swarm_size=6")
    assert {run.options["swarm_size"] for run in chosen.perform(chosen.tasks())} == {6}
    assert "--vary swarm_size=4,6" in capsys.readouterr().err
    chosen.table("t", pd.DataFrame({"a": [1]}), "Title.")
    caption = (chosen.folder / "t.md").read_text()
    assert "swarm_size=6" in caption and "swarm_size=4" not in caption


def test_the_code_note_tells_edits_from_a_commit(tmp_path):
    short = commit(tmp_path, {"kernels/a.py": "", "docs/page.md": ""})[:7]
    note = provenance.code_note.__wrapped__
    (tmp_path / "docs/page.md").write_text("More.")
    (tmp_path / "table.csv").touch()
    assert note(tmp_path) == f"Code: commit {short}, unedited."
    (tmp_path / "kernels/a.py").write_text("A = 1")
    (tmp_path / "my idea.py").touch()
    assert note(tmp_path) == f"Code: commit {short}, EDITED in kernels/a.py, my idea.py."
    assert "not a git clone" in note(tmp_path / "docs")


@pytest.fixture(scope="module")
def examined(tmp_path_factory):
    flags = ["--vary", "swarm_size=1,10", "--runs", "6", "--ioh", "--animate"]
    chosen = experiment(tmp_path_factory.mktemp("examined"), *flags)
    chosen.examine(runs := chosen.perform(chosen.tasks()))
    return chosen.folder, runs


def test_a_comparison_shows_the_better_variant(examined):
    folder = examined[0] / "comparison"
    assert {path.stem for path in folder.glob("*.png")} == {
        "curves", "run_lengths", "peak_ratio_effects", "evaluations_effects",
        "response_swarm_size", "response_swarm_size_by_problem",
    }  # fmt: skip
    tests = pd.read_csv(folder / "peak_ratio_tests.csv", index_col=["algorithm", "problem"])
    assert tests.verdict["nmmso[swarm_size=10]"].tolist() == ["better", "better"]
    ratios = [np.mean(run.scores.found) / run.n_optima for run in examined[1][-6:]]
    assert tests["mean"]["nmmso[swarm_size=10]", "F4"] == pytest.approx(np.mean(ratios))


def test_the_animation_moves(examined):
    (path,) = examined[0].glob("*.gif")  # F2 has one variable
    with Image.open(path) as film:
        first = np.array(film.convert("RGB"))
        film.seek(film.n_frames - 1)
        assert (
            film.n_frames > 20 and (np.array(film.convert("RGB")) != first)[: len(first) // 2].any()
        )


def test_iohanalyzer_s_own_package_reads_the_export(examined, tmp_path):
    if not importlib.util.find_spec("iohinspector"):
        pytest.skip("iohinspector is not installed")
    folder, runs = examined
    zipfile.ZipFile(folder / "iohanalyzer.zip").extractall(tmp_path)
    subprocess.run([sys.executable, "-c", READ_IOH], cwd=tmp_path, check=True)
    rows = pd.read_csv(tmp_path / "read.csv")
    read = rows.groupby(["algorithm_name", "function_name", "run_id"])
    assert len(read) == len(runs)
    for run in runs:
        own = read.get_group((run.label, run.problem, run.run)).set_index("evaluations")
        trace = run["trace"]
        ratios = own.raw_y.sort_index().reindex(trace[:, 0], method="ffill")
        np.testing.assert_allclose(ratios, trace[:, 2:].mean(axis=1) / run.n_optima)
        assert own["found_1e-05"][run.budget] == run.scores.found[-1]
        assert set(own.dimension) == {run.task.problem.dim}


def test_runs_of_rearranged_code_are_carried_over(clone, tmp_path, monkeypatch):
    source = (clone / "algorithms/nmmso.py").read_text(encoding="utf-8")
    option = next(line for line in source.splitlines(True) if line.startswith("    constriction"))
    release = commit(clone, {"algorithms/nmmso.py": source.replace(option, "")})
    (clone / "algorithms/nmmso.py").write_text(source, encoding="utf-8")
    then, now = (
        Task(f"nmmso@{release}", PROBLEMS[0], budget=3000),
        Task("nmmso", PROBLEMS[0], budget=3000),
    )
    store = Store(tmp_path / "out" / "runs")
    path = store.path("nmmso", "F2", 1, settings_digest(then.settings()), then.code_digest())
    store.write(path, perform(now, now.code_digest()))
    assert experiment(tmp_path).stored([now]) == []

    table = carry_over.pair_digests(Revision(clone, release), ["nmmso"])
    monkeypatch.setattr(carry_over, "_read_table", lambda: json.loads(json.dumps(table)))
    (run,) = experiment(tmp_path).stored([now])
    assert (run.path, run.stale) == (path, False)
    assert experiment(tmp_path, "--option", "constriction=0.5").stored([now]) == []
    monkeypatch.setattr(Task, "code_digest", lambda _: "edited")
    assert experiment(tmp_path).stored([now]) == []
