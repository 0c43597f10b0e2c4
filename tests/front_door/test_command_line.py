"""The `niching` command, on real programs."""

import csv
import os
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import niching
from niching.cli import main

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the programs are scripts of sh and awk")

ROOT = Path(__file__).parents[2]
BRACKET = "--var length=0.1:2 --var width=1:5 --seed 1"
DESIGNS = [[0.506, 2.016], [1.492, 2.609], [0.902, 4.170]]  # by Nelder-Mead on the formula
PATIENCE = 300  # seconds, for a process that may have to compile


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    """An awkward path, which is also where temporary files go."""
    (folder := tmp_path / "a b;$(c)").mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr(tempfile, "tempdir", str(folder))


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    if (compiler := shutil.which("cc")) is None:
        pytest.skip("there is no C compiler")
    path = tmp_path_factory.mktemp("built") / "simulate"
    subprocess.run([compiler, "-o", path, ROOT / "examples" / "simulate.c", "-lm"], check=True)
    return path


@pytest.fixture
def simulate(built, workplace):
    shutil.copy(built, "simulate")


@pytest.fixture
def run(capsys):
    def run(line):
        try:
            code = main(shlex.split(line))
        except SystemExit as ending:
            code = ending.code
        return code, *capsys.readouterr()

    return run


def script(body):
    Path("model").write_text(f"#!/bin/sh\n{body}\n")
    Path("model").chmod(0o755)


def printing(*formulas):
    """A line of shell that prints formulas of its arguments x and y."""
    return f"""awk -v x="$1" -v y="$2" 'BEGIN {{ OFMT = "%.17g"; print {", ".join(formulas)} }}'"""


def files():
    return sorted(path.name for path in Path().iterdir() if path.suffix != ".lock")


def test_the_manual_s_job(run, simulate):
    page = (ROOT / "docs" / "expensive.md").read_text().replace("\\\n", "")
    lines = [line[8:] for line in page.splitlines() if line.startswith("niching ")]
    code, out, _ = run(lines[0].replace(" -- ", " --seed 1 -- "))
    result = niching.load("best.json")
    assert code == 0 and result.names == ("length", "width") and result.nfev <= 200
    assert files() == ["best.json", "run.csv", "simulate"]
    assert run("show best.json")[:2] == (0, out)
    Path("deck.in").write_text("length = {length}\nwidth = {width}\n")
    assert [run(line)[0] for line in lines[1:]] == [0] * len(lines[1:])
    np.testing.assert_allclose(result.xl, DESIGNS, atol=0.03)


def test_a_template_s_folder_stays_on_failure(run, simulate):
    Path("in").mkdir()
    Path("in/deck").write_text("length = {length}\r\nwidth = {width:.9f}\r\n")
    start = "--x0 length=2 --x0 width=1 --max-evals 20 --journal run.csv"
    code, _, err = run(f"minimize {BRACKET} {start} --template in/deck -- ./simulate in/deck")
    decks = sorted(Path("niching-runs").glob("*/*/deck"))
    assert code == 0 and len(decks) == niching.read_journal("run.csv").fun.isna().sum()
    assert decks[0].read_bytes() == b"length = 2.0\r\nwidth = 1.000000000\r\n"
    assert "too slender" in err and str(decks[0].parents[1]) in err


def test_files_in_and_out(run):
    script('read x; read y < mesh/offset; set -- "$x" "$y"\n' + printing("(x - y)^2") + " > out")
    Path("mesh").mkdir()
    Path("mesh/offset").write_text("0.25\n")
    Path("deck").write_text("{x}\n")
    Path("out").write_text("-1\n")  # of a run by hand
    flags = "--stdin deck --copy mesh --output-file out --keep --folder kept --save r.json"
    assert run(f"minimize --var x=-1:1 --max-evals 40 --seed 1 {flags} -- sh model")[0] == 0
    result = niching.load("r.json")
    assert result.x == pytest.approx(0.25, abs=1e-4)
    assert len(list(Path("kept").glob("*/*/out"))) == result.nfev


def test_a_constraint_costs_no_second_run(run):
    script("echo >> runs\n" + printing("x + y", "x^2 + y^2"))
    box = "--var x=-2:2 --var y=-2:2 --seed 1 --save r.json"
    assert run(f"maximize {box} --max-evals 80 --constraint size=:2 -- ./model {{x}} {{y}}")[0] == 0
    result = niching.load("r.json")
    np.testing.assert_allclose(result.xl, [[1, 1]], atol=1e-3)
    assert len(Path("runs").read_text()) == result.nfev
    code, out, _ = run(
        f"maximize {box} --max-evals 30 --constraint size=:-1 -- ./model {{x}} {{y}}"
    )
    assert code == 1 and "(size)" in out


def test_roots_and_fits(run):
    script(printing("x^2 - 4", "y - 1", "y - 1.2"))
    line = "--var a=-3:3 --var b=0.1:10:log --seed 1 --save r.json -- ./model {a} {b}"
    code, out, _ = run(f"roots --max-evals 50 {line}")
    assert code == 1 and "No root" in out and "max_evals" not in out
    assert run(f"least-squares --max-evals 600 --absolute-sigma {line}")[0] == 0
    result = niching.load("r.json")
    np.testing.assert_allclose(sorted(result.xl.tolist()), [[-2, 1.1], [2, 1.1]], atol=1e-5)
    np.testing.assert_allclose(result.stderr, [[0.25, 0.5**0.5]] * 2, rtol=1e-3)


def test_names_and_labels_stay_text(run):
    script('printf "%s\\n" "$3" >> seen; test "$4" = 7 || exit 1\n' + printing("(x - 3)^2 + y"))
    labels = ["$(touch oops); *", '=1+1,"a"']
    line = (
        'minimize --var n=1:5:integer --var \'@y=0:1\' --var \'m=$(touch oops); *,"=1+1,""a"""\' '
        "--var k=7 --find all --seed 1 --max-evals 60 "
        "--csv t.csv --plot p.png -- ./model {n} {@y} {m} {k}"
    )
    code, out, _ = run(line)
    assert code == 0 and set(Path("seen").read_text().splitlines()) == set(labels)
    assert all(label in out for label in labels) and files() == ["model", "p.png", "seen", "t.csv"]
    head, *rows = csv.reader(Path("t.csv").read_text().splitlines())
    assert head[:3] == ["n", "'@y", "m"] and sorted(r[2] for r in rows) == [f"'{m}" for m in labels]


@pytest.mark.parametrize(
    ("body", "flags", "complaint"),
    [
        ("echo no licence >&2; exit 9", "", "| no licence"),
        ("exit 9", "--workers 2", "exit code 9"),
        ("exit 9", "--max-evals 2", "exit code 9"),
        ("kill -KILL $$", "", "SIGKILL"),
        ("echo step 3 cost 1.5", "", "2 numbers (3 1.5) in place of 1: choose with --pattern"),
        ("echo NaN", "", "not a finite number"),
        ("echo 1", "--output-file out", "out could not be read"),
        ("sleep 100", "--timeout 0.1", "still running after 0.1 s"),
    ],
)
def test_a_program_that_never_works_is_shown(run, body, flags, complaint):
    script(f'echo >> "$TMPDIR/runs"; {body}')
    code, out, err = run(f"minimize --var x=0:1 --save r.json {flags} -- ./model {{x}}")
    assert (code, out) == (3, "") and complaint in err and "model" in err
    assert len(Path("runs").read_text()) <= 8 and "r.json" not in files()


def is_alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def hung():
    return [int(pid) for pid in Path("hung").read_text().split()] if "hung" in files() else []


HANG = "{ sleep 1000 & echo $! $$ >> hung; wait; }"


def test_a_hang_is_an_undefined_point(run):
    script(f'test "$1" = 0.5 && {HANG}\n' + printing("x^2"))
    flags = "--x0 x=0.5 --timeout 1 --max-evals 20 --journal run.csv"
    code, _, err = run(f"minimize --var x=-1:1 {flags} -- ./model {{x}}")
    assert code == 0 and "still running after 1 s" in err
    assert np.isnan(niching.read_journal("run.csv").fun[0]) and hung()
    wait_for(lambda: not any(map(is_alive, hung())))


@pytest.mark.parametrize(
    ("name", "flags", "expected"),
    [
        ("SIGINT", "", 130),
        ("SIGTERM", "--journal run.csv --workers 2", 143),
        ("SIGKILL", "--journal run.csv", -9),
    ],
)
def test_a_stop_loses_nothing_and_leaves_no_process(run, name, flags, expected):
    script(
        f"test -e hang && test $(wc -l < runs) -ge 20 && {HANG}\necho >> runs\n" + printing("x^2")
    )
    Path("hang").touch()
    Path("runs").touch()
    line = f"minimize --var x=-1:2 --max-evals 40 --seed 1 --save r.json {flags} -- ./model {{x}}"
    command = [sys.executable, "-m", "niching", *line.split()]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        wait_for(lambda: hung() or process.poll() is not None)
        process.send_signal(getattr(signal, name))
        err = process.communicate(timeout=PATIENCE)[1]
    assert process.returncode == expected and "Traceback" not in err
    wait_for(lambda: not any(map(is_alive, hung())))
    assert name == "SIGKILL" or len(niching.load("r.json").xl)
    Path("hang").unlink()
    more = "" if flags else err.rpartition("add ")[2].strip()
    assert run(line.replace(" -- ", f" {more} -- "))[0] == 0
    assert niching.load("r.json").replayed >= 19 and len(Path("runs").read_text()) <= 44


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("--var x=0:1 ./model {x}", "Put -- before"),
        ("--var x=0:1", "name the program"),
        ("--var x -- ./model {x}", "a name and a range"),
        ("--var x=0-1 -- ./model {x}", "is not a range"),
        ("--var x=0,5:1,5 -- ./model {x}", "Decimals take a point"),
        ("--var x=1:0 -- ./model {x}", "lower end comes first"),
        ("--var x=0:1:lg -- ./model {x}", "not 'lg'"),
        ("--var x=0:1:log -- ./model {x}", "'x' (x[0]) has log set"),
        ("--var x=a,a -- ./model {x}", "repeated"),
        ("--var x=0:1 --var x=0:2 -- ./model {x}", "2 times"),
        ("--var x=0:1 -- ./model {y}", "put {x} in"),
        ("--var x=0:1 -- ./model {x:d}", "does not suit"),
        ("--var x=0:1 -- ./model {x} '>' out", "No shell"),
        ("--var x=0:1 -- './model {x}'", "quotes"),
        ("--var x=0:1 -- model {x}", "write ./model"),
        ("--var x=0:1 -- ./absent {x}", "no program"),
        ("--var x=0:1 --template absent -- ./model", "absent: No such file"),
        ("--var x=0:1 --output-file ../out -- ./model {x}", "own folder"),
        ("--var x=0:1 --pattern '(' -- ./model {x}", "regular expression"),
        ("--var x=0:1 --constraint 's<=1' -- ./model {x}", "stress=:250"),
        ("--var x=0:1 --xtol y=1 -- ./model {x}", "names 'y'"),
        ("--var x=0:1 --save absent/r.json -- ./model {x}", "does not exist"),
        ("--var x=0:1 --save r --journal r -- ./model {x}", "would overwrite"),
        ("--var x=0:1 --plot p.txt -- ./model {x}", ".png"),
        ("--var x=0:1 --journal model -- ./model {x}", "not a journal"),
        ("--var x=0:1 --max-evals 0 -- ./model {x}", "above 0"),
        ("--var x=0:1 --method none -- ./model {x}", "none"),
    ],
)
def test_a_mistake_is_named_before_any_run(run, line, complaint):
    script("touch ran")
    code, _, err = run(f"minimize {line}")
    assert code == 2 and complaint in err and files() == ["model"]


def test_show(run):
    journal = shutil.copy(ROOT / "tests" / "data" / "journal_v1_himmelblau.csv", "run.csv")
    values = niching.read_journal(journal).fun
    code, out, _ = run("show run.csv --rows 2 --plot p.svg")
    assert code == 0 and f"{values.min():.7g}" in out and len(out.splitlines()) == 5
    assert f"{values.max():.7g}" in run("show run.csv --maximize")[1]
    code, _, err = run("show p.svg")
    assert code == 2 and "not a result" in err
