"""The progress bar, by a clock that the tests set."""

import io
import sys
import threading
from types import SimpleNamespace

import pytest

from niching.running import progress
from niching.running.progress import Progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def shown(monkeypatch):
    """What a run of 1,000 evaluations writes, given (seconds, evaluations) at each update."""

    def run(wanted, stream, updates, **limits):
        now = [0.0]
        monkeypatch.setattr(progress, "monotonic", lambda: now[0])
        monkeypatch.setattr(sys, "stderr", stream)
        # A worker of the test runner is a child process too.
        monkeypatch.setattr(progress.multiprocessing, "parent_process", lambda: None)
        with Progress(wanted, 1000, "search", **limits) as bar:
            for now[0], evals in updates:
                bar.update(evals, lambda: "3 minima {}")
        return stream.getvalue()

    return run


def steady(seconds):
    return [(t, 10 * t) for t in range(seconds + 1)]


def test_a_bar_comes_after_ten_seconds_with_its_advice_once(shown):
    assert shown(None, Terminal(), steady(9)) == ""
    threads, text = threading.active_count(), shown(None, Terminal(), steady(20))
    assert text.count("Ctrl-C") == text.count("coverage=") == 1
    assert "200/1000 [00:20, 01:20 left], 3 minima {}" in text
    assert threading.active_count() == threads


def test_a_pipe_gets_a_bar_only_on_request(shown):
    assert shown(None, io.StringIO(), steady(20)) == shown(False, Terminal(), steady(20)) == ""
    text = shown(True, io.StringIO(), steady(1))
    assert "10/1000" in text and "Ctrl-C" not in text


def test_a_notebook_counts_as_a_terminal(shown, monkeypatch):
    shell = SimpleNamespace(kernel=None)
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    assert "110/1000" in shown(None, io.StringIO(), steady(11))


def test_a_run_inside_another_is_silent(shown):
    with Progress(False, 1, "outer"):
        assert shown(None, Terminal(), steady(20)) == ""


def test_the_time_left_allows_for_a_replay_and_for_max_time(shown):
    replayed = [(0, 0), *((t, 500 + t) for t in range(1, 21))]
    assert "520/1000 [00:20, 08:00 left]" in shown(None, Terminal(), replayed)
    assert "[00:20, 00:10 left]" in shown(None, Terminal(), steady(20), max_time=30)
