"""Distinct structures under `key=`, and the saddles between minima, on known landscapes.

Writes a table for each part, and the manual's pictures. `--topsearch` names a Python that has that
library, which needs an older NumPy than ours.
"""

import argparse
import json
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import niching
from niching.problems import energy_landscapes as known

SAME_VALUE = 2e-4  # the known values have four decimals
TIMES, TRUTH = np.linspace(0, 4, 40), np.array([1.0, 0.3, 2.0, 1.5, 1.5, 6.0])
CLUSTER: dict[str, Any] = {"jac": True, "key": known.sorted_distances}
HEAD = "| Case | Evaluations | Wanted | Found, by run | Runs with all, each once | Confirmed |"

Run = tuple[int, int, int]  # the known answers that it found; the points returned; those confirmed


def main(argv: Sequence[str] | None = None) -> None:
    parts = {"structures": structures, "saddles": saddles}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", action="append", choices=list(parts), help="only this")
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--out", type=Path, default=Path("results/landscapes"))
    parser.add_argument("--topsearch", type=Path, metavar="PYTHON")
    arguments = parser.parse_args(argv)
    if arguments.runs < 1:
        parser.error("--runs must be at least 1")
    arguments.out.mkdir(parents=True, exist_ok=True)
    for name in arguments.part or parts:
        lines = [HEAD, "| --- " * 6 + "|"]
        for line in parts[name](arguments):
            print(line, flush=True)
            lines.append(line)
            (arguments.out / f"{name}.md").write_text("\n".join(lines) + "\n", encoding="utf-8")


def structures(arguments: argparse.Namespace) -> Iterator[str]:
    for atoms, budget in [(7, 5000), (9, 200_000)]:
        results = [
            niching.minimize(
                known.lennard_jones, [(-2, 2)] * 3 * atoms, find="all", max_evals=budget, rng=seed,
                **CLUSTER,
            )
            for seed in range(arguments.runs)
        ]  # fmt: skip
        if atoms == 7:
            draw_clusters(max(results, key=lambda one: len(one.xl)), arguments.out / "lj7.png")
        runs = [
            (len(set(one.funl[one.funl < 0].round(4))), len(one.xl), one.confirmed.sum())
            for one in results
        ]
        yield row(f"LJ{atoms}, with gradients", f"{budget:,}", known.LJ_STRUCTURES[atoms], runs)
    runs = [fit_exponentials(seed) for seed in range(arguments.runs)]
    yield row("Three exponentials", "6,000", 1, runs)


def fit_exponentials(seed: int) -> Run:
    def curve(p: np.ndarray) -> np.ndarray:
        return p[::2] @ np.exp(-np.outer(p[1::2], TIMES))

    def by_rate(p: np.ndarray) -> np.ndarray:
        return p.reshape(3, 2)[np.argsort(p[1::2])].ravel()

    data, bounds = curve(TRUTH), [(0, 5), (0, 10)] * 3
    result = niching.least_squares(
        lambda p: curve(p) - data, bounds, key=by_rate, max_evals=6000, rng=seed
    )
    return int(np.allclose(by_rate(result.x), TRUTH)), len(result.xl), result.confirmed.sum()


def saddles(arguments: argparse.Namespace) -> Iterator[str]:
    seeds, values = range(arguments.runs), known.MULLER_BROWN_MINIMA + known.MULLER_BROWN_SADDLES
    results = [
        niching.saddles(
            lambda x: known.muller_brown(x)[0], known.MULLER_BROWN_BOUNDS, max_evals=2000, rng=seed
        )
        for seed in seeds
    ]
    save(results[0].plot().figure, arguments.out / "muller_brown.png")
    runs = [
        (
            count(both := np.append(one.funl, one.minima.funl), values),
            len(both),
            one.confirmed.sum() + one.minima.confirmed.sum(),
        )
        for one in results
    ]
    yield row("Müller-Brown's minima and saddles, from values", "2,000", len(values), runs)
    if arguments.topsearch:
        script = Path(__file__).resolve().with_name("landscapes_topsearch.py")
        with tempfile.TemporaryDirectory() as folder:  # it writes a log where it runs
            command = [arguments.topsearch.absolute(), script, str(arguments.runs)]
            rival = json.loads(subprocess.check_output(command, cwd=folder).splitlines()[-1])
        runs = [(count(np.array(found), values), len(found), 0) for found, _ in rival]
        calls = [calls for _, calls in rival]
        yield row("The same, by topsearch", f"{min(calls):,} to {max(calls):,}", len(values), runs)
    runs = []
    for seed in seeds:
        result = niching.saddles(
            known.lennard_jones, [(-2, 2)] * 21, max_evals=30_000, rng=seed, **CLUSTER
        )
        if not seed:
            save(result.plot().figure, arguments.out / "lj7_graph.png")
        is_low = result.funl < -14
        runs.append(
            (count(result.funl, known.LJ7_SADDLES), is_low.sum(), result.confirmed[is_low].sum())
        )
    yield row("LJ7's saddles below -14, with gradients", "30,000", len(known.LJ7_SADDLES), runs)


def count(found: np.ndarray, wanted: Sequence[float]) -> int:
    return int((np.abs(found[:, None] - wanted) < SAME_VALUE).any(axis=0).sum())


def row(case: str, budget: str, wanted: int, runs: list[Run]) -> str:
    found, returned, confirmed = np.transpose(runs)
    whole = ((found == wanted) & (returned == wanted)).sum()
    cells = [case, budget, wanted, " ".join(map(str, found)), f"{whole} of {len(runs)}"]
    shown = f"{confirmed.sum()} of {returned.sum()}" if confirmed.any() else "-"
    return "| " + " | ".join(map(str, [*cells, shown])) + " |"


def draw_clusters(result: niching.Result, path: Path) -> None:
    figure = plt.figure(figsize=(2 * len(result.xl), 2.3), layout="constrained")
    for k, (x, value) in enumerate(zip(result.xl, result.funl)):
        atoms = x.reshape(-1, 3) - x.reshape(-1, 3).mean(axis=0)
        atoms = atoms @ np.linalg.svd(atoms)[2].T
        ax = figure.add_subplot(1, len(result.xl), k + 1, projection="3d")
        for pair in np.argwhere(np.triu(np.linalg.norm(atoms[:, None] - atoms, axis=2) < 1.3, 1)):
            ax.plot(*atoms[pair].T, color="0.5", lw=1.2)
        ax.scatter(*atoms.T, s=130, color="#d62728", edgecolors="white")
        ax.set(title=f"{value:.4f}", xlim=(-1, 1), ylim=(-1, 1), zlim=(-1, 1), box_aspect=(1, 1, 1))
        ax.set_axis_off()
    save(figure, path)


def save(figure: plt.Figure, path: Path) -> None:
    figure.savefig(path, dpi=90)
    plt.close(figure)


if __name__ == "__main__":
    main()
