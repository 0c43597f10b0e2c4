"""An animated GIF of the solutions that runs held on a 2-D problem, side by side."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from niching.analysis.figures import add_key, draw_solutions, panels, plain
from niching.analysis.fonts import supply_fonts
from niching.analysis.metrics import count_optima
from niching.analysis.styles import contrasting_styles
from niching.problems.problem import Problem
from niching.runtime.files import write_atomically

DPI = 100
FRAMES = 48
FRAME_MILLISECONDS, LAST_FRAME_MILLISECONDS = 180, 2500


def write_animation(path: Path, problem: Problem, runs: Sequence[Any]) -> None:
    """`runs` were made with `harness.snapshots.take_snapshots`. Time runs on a log scale."""
    figure, all_axes = panels(len(runs), size=(3.5, 3.9))
    looks, dots = contrasting_styles(run.label for run in runs), []
    for axes, run in zip(all_axes, runs):
        points, rings = draw_solutions(axes, problem, np.empty((0, 2)), looks[run.label].colour)
        points.set(sizes=[16], edgecolor="white", linewidth=0.3)
        axes.set_title(f"{looks[run.label].name}\n")
        dots.append(points)
    add_key(figure, {"A solution held": dots[0], "Global optimum": rings})
    clock = figure.supxlabel(plain(problem.name))
    tallies = [axes.text(0.5, 1.02, "", transform=axes.transAxes, ha="center") for axes in all_axes]
    supply_fonts(figure)

    # Only what moves is drawn for each frame.
    moving, canvas, frames = [*dots, *tallies, clock], FigureCanvasAgg(figure), []
    figure.set_dpi(DPI)
    canvas.draw()
    figure.set_layout_engine("none")
    for artist in moving:
        artist.set_animated(True)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    times = [run["snapshot_evals"] for run in runs]
    span = min(evals[0] for evals in times), max(evals[-1] for evals in times)
    for moment in np.unique(np.geomspace(max(span[0], 1), span[1], FRAMES).round()):
        for run, evals, points, tally in zip(runs, times, dots, tallies):
            latest = np.searchsorted(evals, moment, side="right") - 1
            xs = run[f"snapshot{latest}"] if latest >= 0 else np.empty((0, 2))
            points.set_offsets(xs)
            found = count_optima(problem, xs, accuracy := run.accuracies[:1])[0]
            tally.set_text(f"{len(xs):,} held; {found} of {run.n_optima} within {accuracy[0]:g}")
        clock.set_text(f"{plain(problem.name)} after {moment:,.0f} evaluations")
        canvas.restore_region(background)
        for artist in moving:
            figure.draw_artist(artist)
        frames.append(Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB"))
    write_atomically(path, _as_gif(frames))


def _as_gif(frames: list[Image.Image]) -> bytes:
    """One palette serves all frames, so that the landscape neither flickers nor is stored again."""
    palette = frames[-1].quantize(method=Image.Quantize.MAXCOVERAGE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    durations, content = [FRAME_MILLISECONDS] * len(rest) + [LAST_FRAME_MILLISECONDS], io.BytesIO()
    duration = durations if rest else durations[0]
    first.save(content, "GIF", save_all=True, append_images=rest, duration=duration, loop=0)
    return content.getvalue()
