"""Every name, argument, option, flag and script that a released manual gives. Only add to these."""

import inspect
import pkgutil
import re
import runpy
import sys
from pathlib import Path

import pytest

import niching
from niching.algorithms import registry
from niching.benchmarks import SECTIONS
from niching.moved import MOVED

NAMES = {
    "niching": "AskTell Result least_squares maximize minimize problems read_journal roots",
    "niching:AskTell": "ask close done result tell",
    "niching.algorithms.gate": "evaluate evaluate_batch is_open remaining report used",
    "niching.algorithms.nmmso": "Options search",
    "niching.algorithms.options": "Count Positive Range derived",
    "niching.algorithms.points": "clamp copy_into",
    "niching.algorithms.registry": "METHODS",
    "niching.algorithms.sampling": "random_population",
    "niching.algorithms.tdme": "StagnationWarning",
    "niching.analysis.distinct": "count_distinct",
    "niching.analysis.metrics": "count_optima",
    "niching.ask_tell": "AskTell",
    "niching.experiments.nmmso_cec2013": "main",
    "niching.experiments.store": "read_run",
    "niching.harness.store": "read_run",
    "niching.jit": "njit",
    "niching.journal": "read_journal",
    "niching.kernels.gate": "evaluate evaluate_batch is_open remaining report used",
    "niching.kernels.options": "Count Positive Range derived",
    "niching.kernels.points": "clamp copy_into",
    "niching.kernels.sampling": "random_population",
    "niching.optimize": "maximize minimize",
    "niching.precompile": "main",
    "niching.problems": "Problem applications cec2013 cec2026 constrained_suite fresh_problem hump "
    "lsea_problem root_suite rpso_problem tdme_suite",
    "niching.problems.fresh": "fresh_problem",
    "niching.problems.humps": "hump",
    "niching.residuals": "least_squares roots",
    "niching.result": "Result",
    "niching.runtime.jit": "njit",
}
RESULT = (
    "xl funl x fun isolated nfev replayed success message method plot to_frame "
    "confirmed violation residuals coverage njev nit status"
)

_SEARCH = (
    "method options max_evals find tol raw rng journal "
    "constraints integrality periodic log x0 jac coverage seed batch"
)
_CALL = f"bounds args * {_SEARCH} workers vectorized callback progress max_time timeout"
ARGUMENTS = {  # those before a star may be given by position
    "minimize": f"func {_CALL}",
    "maximize": f"func {_CALL}",
    "roots": f"fun {_CALL}",
    "least_squares": f"fun {_CALL}",
    "read_journal": "path",
    "AskTell": f"bounds * goal maximize {_SEARCH}",
    "AskTell.ask": "self count",
    "AskTell.tell": "self points values",
    "Result.plot": "self ax * evaluations names",
    "Result.to_frame": "self names",
    "problems.Problem": "name kernel bounds * budget n_optima height radius data",
    "problems.cec2026": "problem instance dim * tables",
}

_GA = "population generations crossover exchange mutation eta_c eta_m"
OPTIONS = {
    "a_nsga2": "population probe radius crossover mutation eta_c eta_m exchange",
    "cgpso": "population own_share",
    "clearing": f"{_GA} radius capacity elitist",
    "clustering": f"{_GA} clusters min_distance max_distance alpha",
    "cma_es": "population sigma tolerance",
    "cpso": "population",
    "crowding_de": "population scale crossover",
    "dade": "population differences learning_rate tolerance bounce_back",
    "de_nrand": "population differences scale crossover bounce_back",
    "dels": "population local_share jitter",
    "deterministic_crowding": _GA,
    "gpso": "population own_share",
    "hillvallea": "sample_size population_size selection tolerance rejection neighbour_scan "
    "thinning_limit",
    "hopscotch": "local_optima tol survey explore scan blend hop remote_starts focus roughness "
    "uniform beside mirrors",
    "ipop_cma_es": "population growth sigma tolerance",
    "jade": "population greed learning_rate archive",
    "lsea": "surrogate length_scale history_size candidates initial_sample tolerance reach "
    "surrogate_rate crossover_interval eta sorted_children",
    "mea": "population bits government crossover mutation weighted_selection",
    "modified_clearing": f"{_GA} radius capacity elitist",
    "msspso": "swarms swarm_size inertia cognitive social inertia_on_position",
    "n_vmo": "mesh_size climbs climb_length tolerance",
    "nea1": "sample_size cut niches population sigma tolerance",
    "nea2": "sample_size cut population sigma tolerance",
    "nmmso": "swarm_size max_inc tol inertia cognitive social constriction",
    "probabilistic_crowding": _GA,
    "r3pso": "population sub_swarm_size",
    "r3pso_lhc": "population sub_swarm_size",
    "rcde": "population_size",
    "rpso_sp": "population sub_swarm_size overlapping accuracy stop_speed",
    "rs_cmsa_esii": "version population_scale tolerance",
    "rts": f"{_GA} window",
    "sade": "population learning_period",
    "scga": f"{_GA} species_distance",
    "sharing": f"{_GA} radius alpha",
    "tdme": "tolerance large_population small_population margin stagnation_generations "
    "ghost_lifetime proximity",
}

_SHARED = (
    "--runs --problems --algorithms --option --seed --jobs --scheduler --out --quick --redraw "
    "--allow-stale"
)
SCRIPTS = {  # flags, and the values that they take
    "analysis/score_submission.py": "--json",
    "experiments/application_optima.py": "",
    "experiments/cec2026.py": f"{_SHARED} --tables --dims --instances --export --score",
    "experiments/field_cec2013.py": _SHARED,
    "experiments/five_papers.py": f"{_SHARED} --judge",
    "experiments/hopscotch_study.py": f"{_SHARED} --part cec2013 86 fresh small cleaning ablation",
    "experiments/leaderboard.py": f"{_SHARED} --suite cec2013 tdme --export "
    "--rank-by peak_ratio static_f1 dynamic_f1",
    "experiments/lsea_surrogates.py": f"{_SHARED} --surrogate sklearn compiled none",
    "experiments/niching_gas.py": f"{_SHARED} --instances",
    "experiments/nmmso_cec2013.py": f"{_SHARED} --field",
    "experiments/rpso_archive.py": _SHARED,
    "experiments/speed.py": "--quick --out",
    "experiments/tdme_benchmark.py": _SHARED,
    "experiments/user_problems.py": f"{_SHARED} --part applications fits roots constraints",
}
SPEED_SECTIONS = (
    "algorithms compiling field front_door gas hopscotch interrupts lsea nmmso problems tdme "
    "workers"
)
EXAMPLES = "circuit_equilibria model_fit robot_arm"
ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("home", NAMES)
def test_names(home):
    owner = pkgutil.resolve_name(home)
    assert [name for name in NAMES[home].split() if not hasattr(owner, name)] == []


def test_an_old_path_gives_the_very_module():
    for old, new in MOVED.items():
        assert pkgutil.resolve_name(f"niching.{old}:") is pkgutil.resolve_name(f"niching.{new}:")


def test_the_result():
    result = niching.minimize(lambda x: x[0], [(0, 1)], method="gpso", max_evals=9, raw=True)
    assert [name for name in RESULT.split() if not hasattr(result, name)] == []


@pytest.mark.parametrize("call", ARGUMENTS)
def test_arguments(call):
    positional, _, keywords = (part.split() for part in ARGUMENTS[call].partition("*"))
    signature = inspect.signature(pkgutil.resolve_name(f"niching:{call}"))
    assert list(signature.parameters)[: len(positional)] == positional
    signature.bind(*positional, **dict.fromkeys(keywords))


@pytest.mark.parametrize("method", OPTIONS)
def test_methods_and_their_options(method):
    assert set(OPTIONS[method].split()) - set(registry.load(method).Options._fields) == set()


@pytest.mark.parametrize("script", SCRIPTS)
def test_scripts_and_their_flags(script, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [script, "--help"])
    with pytest.raises(SystemExit) as stopped:
        runpy.run_path(str(ROOT / script), run_name="__main__")
    assert stopped.value.code == 0
    usage = capsys.readouterr().out.split("\n\n")[0]
    assert set(SCRIPTS[script].split()) - set(re.findall(r"[\w-]+", usage)) == set()


def test_benchmark_sections_and_examples():
    assert set(SPEED_SECTIONS.split()) <= set(SECTIONS)
    assert set(EXAMPLES.split()) <= {path.stem for path in ROOT.glob("examples/*.py")}
