"""The journal as a file that people and their programs share with a run. No search runs here."""

import builtins
import codecs
import csv
import errno
import os
import re
import signal
import tracemalloc
import warnings
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from niching import read_journal
from niching.journal import Diverged, Journal

DATA = Path(__file__).parents[1] / "data"
BOUNDS = np.array([(-2.0, 2.0), (-1.0, 3.0)])
POINTS = np.random.default_rng(0).uniform(*BOUNDS.T, (60, 2))


def wells(x):
    return float((x[0] ** 2 - 1) ** 2 + (x[1] - 1) ** 2)


def rows_of(points):
    return np.array([[*x, wells(x)] for x in points]).reshape(-1, 3)


def opened(path, rng=1, call="a", bounds=BOUNDS, names=None):
    return closing(Journal(path, np.array(bounds), rng, call, names))


def walk(journal, points, func=wells):
    """Go through points as a run does, and count those that had to be paid for."""
    paid = 0
    for x in points:
        if journal.recall(x) is None:
            journal.before_paying(1)
            journal.append(x, func(x))
            paid += 1
    return paid


def write(path, points, func=wells, **call):
    with opened(path, **call) as journal:
        return walk(journal, points, func)


def rounded(text, style):
    rows = re.compile(r"^[-\d].*", re.M)
    return rows.sub(lambda row: re.sub(r"[^,]+", lambda c: style % float(c[0]), row[0]), text)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.csv"


SAVES = {
    "as it is": str.encode,
    "Notepad": lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode(),
    "Unicode text": lambda text: text.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-be"),
    "German": lambda text: re.sub(
        r"(?m)^[^#].*", lambda row: row[0].replace(",", ";").replace(".", ","), text
    ).encode(),
    "quoted decimal commas": lambda text: re.sub(
        r"(?m)^[^#].*", lambda row: re.sub(r"(-?\d+)\.([^,]+)", r'"\1,\2"', row[0]), text
    ).encode(),
    "padded": lambda text: text.replace("\n", ",,\n\n").replace("nan", "").encode(),
    "errors for NaN": lambda text: text.replace("nan", "#NUM!").encode(),
    "old Mac": lambda text: text.replace("\n", "\r").encode(),
    "no last line break": lambda text: text.rstrip().encode(),
    "power cut": lambda text: text.encode() + bytes(101),
    "title and notes": lambda text: f"Pump, x0 and x1\n{text}Größe geprüft\n".encode("cp1252"),
}


@pytest.mark.parametrize("save", SAVES.values(), ids=SAVES)
def test_version_1_opens_whole_and_grows_however_it_was_saved(path, save):
    saved = save((DATA / "journal_v1.csv").read_text())
    path.write_bytes(saved)
    expected = [[0.25, -0.5, 3.12890625], [-2, 3, np.nan], [0.1 + 0.2, 1e-300, 1.8281]]
    np.testing.assert_array_equal(read_journal(path), expected)
    points = [*POINTS[:3], np.array([1.125, 2.375])]
    with opened(path, rng=None) as journal:
        assert (journal.seed, journal.columns) == (1, ["fun"])
        np.testing.assert_array_equal(np.column_stack(journal.prior()), expected)
        walk(journal, points)
    assert path.read_bytes().startswith(saved.rstrip(b"\0"))
    np.testing.assert_array_equal(read_journal(path), [*expected, *rows_of(points)])


@pytest.mark.parametrize("save", SAVES.values(), ids=SAVES)
def test_version_2_opens_whole_however_it_was_saved(path, save):
    path.write_bytes(save((DATA / "journal_v2.csv").read_text()))
    frame = read_journal(path)
    assert list(frame) == ["x0", "x1", "fun", "r0", "r1", "c0_0", "stale"]
    assert frame.stale.tolist() == [True, False, False]
    with opened(path, rng=None) as journal:
        assert journal.seed == 7
        values = journal.prior()[1]
    np.testing.assert_array_equal(values, [[np.nan] * 4, [4.0625, -0.25, 2, 0.3]])


@pytest.mark.parametrize("save", SAVES.values(), ids=SAVES)
def test_version_3_opens_whole_however_it_was_saved(path, save):
    path.write_bytes(save((DATA / "journal_v3.csv").read_text(encoding="utf-8")))
    frame = read_journal(path)
    assert list(frame) == ["Größe, in mm", "=rate", "fun"]
    np.testing.assert_array_equal(frame, [[0.25, -0.5, 3.125], [-2, 3, np.nan], [-2, 3, 13]])
    with opened(path) as journal:
        assert journal.prior()[1].tolist() == [3.125, 13]  # the failure was of an outage
        walk(journal, POINTS[:1])
    assert list(read_journal(path)) == list(frame) and len(read_journal(path)) == 4


AWKWARD_NAMES = [
    ("=1+1", "@SUM(A1)"),
    ("-x", "+x"),
    ("a,=b", "a;=b;c;d;e;f"),
    ("1e5", "TRUE"),
    ("MARCH1", "1-2"),
    ("# seed: 5", 'say "x0"\r\n\tfun'),
    ("fun", "Evaluation"),
    ("my_fun", "evaluation2"),
    ("x1", "x0"),
    (" k", "K"),
    ("θ", "100%20"),
]


@pytest.mark.parametrize("names", AWKWARD_NAMES, ids=ascii)
def test_any_name_comes_back_and_stays_text(path, names):
    with opened(path, names=names) as journal:
        journal.append(POINTS[0], np.nan)
        journal.columns = ["fun", "r0"]
        journal.append(POINTS[1], np.array([4.0, 2.0]))
    frame = read_journal(path)
    assert list(frame) == [*(name + "_" * (name == "fun") for name in names), "fun", "r0"]
    np.testing.assert_array_equal(frame.iloc[1], [*POINTS[1], 4, 2])
    lines = path.read_text(encoding="utf-8").splitlines()
    assert len(lines) == 8 and not re.search(r"[,;\t]", "".join(lines[1:5]))
    heads = next(csv.reader([lines[5]]))
    assert len(heads) == 5 and not re.search(r"[;\t]", lines[5])
    assert all(re.match(r"'|(?!TRUE|MARCH)[^\W\d]", head) for head in heads)


def test_names_may_change_but_not_their_places(path):
    write(path, POINTS[:3], names=("ka", "kb"))
    assert write(path, POINTS[:4]) == write(path, POINTS[:5], names=("ka", "loss")) == 1
    assert list(read_journal(path)) == ["ka", "kb", "fun"]
    with pytest.raises(ValueError, match="'kb' is its variable 1, not 0"):
        opened(path, names=("kb", "ka"))
    path.write_text(path.read_text().replace("ka,kb", "kb,ka"))
    with pytest.raises(ValueError, match="must begin with ka, kb, fun"):
        read_journal(path)


def test_columns_can_be_named_after_a_first_failure(path):
    with opened(path) as journal:
        journal.append(POINTS[0], np.nan)
        assert journal.columns is None
        journal.columns = ["fun", "r0"]
        journal.append(POINTS[1], np.array([4.0, 2.0]))
    with opened(path) as journal:
        assert np.isnan(journal.recall(POINTS[0])).tolist() == [True, True]
        assert journal.recall(POINTS[1]).tolist() == [4, 2]
        with pytest.raises(ValueError, match="records fun, r0, but this call gives fun"):
            journal.columns = ["fun"]


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("upper: 2.0 3.0", "upper: 2.0 4.0", "another box: variable 1"),
        ("version 1", "version 4", "version 4"),
        ("nan", "oops", "line 7 .* 'oops' for a number in column 3"),
        ("-2.0,3.0,nan", ",3.0,nan", "line 7 .* an empty cell"),
        ("0.25,-0.5,3.1", "0,25,-0,5,3,1", "line 6 .* decimal comma"),
        ("nan", '"1,234"', "line 7 .* decimals or thousands"),
        ("0.25", "#REF!", "line 6 .* '#REF!' for a number"),
        ("x0,x1", "x1,x0", "must begin with x0, x1, fun"),
        ("# niching journal", "my,precious", "not a journal"),
    ],
)
def test_what_cannot_be_read_is_refused_and_left_alone(path, old, new, complaint):
    path.write_text(text := (DATA / "journal_v1.csv").read_text().replace(old, new))
    for _ in range(2):  # the first attempt leaves no lock
        with pytest.raises(ValueError, match=complaint):
            opened(path)
    assert path.read_text() == text


def test_a_path_that_cannot_be_a_journal(path):
    with pytest.raises(FileNotFoundError, match="folder"):
        opened(path / "run.csv")
    with pytest.raises(ValueError, match="ordinary file"):
        opened(path.parent)


@pytest.mark.filterwarnings("ignore:.*cut short")
@pytest.mark.parametrize("names", [None, ("θ", "k b")])
def test_a_cut_at_any_byte_loses_only_the_row_that_was_cut(path, names):
    points = [*POINTS[:2], np.array([2.0, 1.0]), *POINTS[2:10]]
    write(path, points, names=names)
    whole, heading = path.read_bytes(), 6 if names else 5
    for size in [*range(300), *range(len(whole) - 70, len(whole))]:
        path.write_bytes(whole[:size])
        kept = max(whole[: size + 1].count(b"\n") - heading, 0)
        assert write(path, points, names=names) == len(points) - kept
        assert path.read_bytes() == whole


@pytest.mark.parametrize(
    ("typed", "is_a_row"),
    [
        ("0.5,1.5,7.25\n", True),
        ("0.5,1.5,7.25", True),
        ("0.5, 1.5, 7.25 # by hand", True),
        ("0.5,1.5,7.25,,measured twice\n", True),
        ("0.5,1.5,7.25,6\n", True),
        ("# the pump was changed here", False),
        ("ask about run 3, and 4\n", False),
        ("0.5,1.5\n", False),
        ("0.5,1.", False),
    ],
)
@pytest.mark.filterwarnings("ignore:.*2 of the 3 numbers")
def test_nothing_typed_is_removed_and_the_mode_stays(path, typed, is_a_row):
    write(path, POINTS[:5])
    path.write_text(path.read_text() + typed)
    path.chmod(0o600)
    mode = path.stat().st_mode
    assert write(path, POINTS[:8]) == 3 and write(path, POINTS[:9]) == 1
    assert typed in path.read_text() and path.stat().st_mode == mode
    expected = [*rows_of(POINTS[:5]), *[[0.5, 1.5, 7.25]] * is_a_row, *rows_of(POINTS[5:9])]
    np.testing.assert_array_equal(read_journal(path), expected)


def replace(path, data):
    path.with_suffix(".new").write_bytes(data)
    os.replace(path.with_suffix(".new"), path)


@pytest.mark.parametrize("put", [replace, Path.write_bytes])
@pytest.mark.parametrize("save", ["as it is", "Unicode text", "German", "no last line break"])
@pytest.mark.parametrize("last", [10, 20])
def test_an_editor_saves_an_old_copy_during_the_run(path, put, save, last):
    with opened(path) as journal:
        walk(journal, POINTS[:5])
        copy = path.read_text() + "# a note\n0.5,1.5,7.25,6\n"
        walk(journal, POINTS[5:10])
        put(path, SAVES[save](copy))
        walk(journal, POINTS[10:last])
    expected = [*rows_of(POINTS[:5]), [0.5, 1.5, 7.25], *rows_of(POINTS[5:last])]
    np.testing.assert_array_equal(read_journal(path), expected)
    assert b"a note" in path.read_bytes().replace(b"\0", b"")
    assert write(path, POINTS[:last]) == 0


def test_a_file_that_is_moved_away_is_made_again(path):
    write(path, POINTS[:3], call="b")
    with opened(path) as journal:
        walk(journal, POINTS[3:6])
        path.rename(backup := path.with_suffix(".bak"))
        walk(journal, POINTS[6:7])
        assert path.read_text().startswith(backup.read_text())
    np.testing.assert_array_equal(read_journal(path), rows_of(POINTS[:7]))


def test_a_spare_takes_the_rows_while_a_spreadsheet_holds_the_file(path, monkeypatch):
    def refuse(file, *arguments, real=open, **keywords):
        if file == path:
            raise PermissionError(errno.EACCES, "Permission denied", str(file))
        return real(file, *arguments, **keywords)

    spare = path.with_name("run.spare1.csv")
    with opened(path) as journal:
        walk(journal, POINTS[:3])
        with monkeypatch.context() as patch, pytest.warns(UserWarning, match="run.spare1.csv"):
            patch.setattr(builtins, "open", refuse)
            walk(journal, POINTS[3:6])
        np.testing.assert_array_equal(read_journal(spare), rows_of(POINTS[:6]))
        walk(journal, POINTS[6:7])
    np.testing.assert_array_equal(read_journal(path), rows_of(POINTS[:7]))
    assert not spare.exists()


def test_another_file_in_its_place_is_not_written_to(path):
    with opened(path) as journal, pytest.warns(UserWarning, match="not a journal"):
        replace(path, b"my,precious\n")
        walk(journal, POINTS[:3])
    assert path.read_text() == "my,precious\n"
    assert len(read_journal(path.with_name("run.spare1.csv"))) == 3
    path.unlink()
    with pytest.warns(UserWarning, match="an earlier run had to put its rows in"):
        write(path, [])


def test_a_second_run_is_refused_even_after_the_file_is_replaced(path):
    with opened(path):
        replace(path, path.read_bytes())
        with pytest.raises(RuntimeError, match=r"run\.csv is in use by another run"):
            opened(path.parent / ".." / path.parent.name / path.name)
    assert write(path, POINTS[:2]) == 2


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOTSUP])
def test_a_file_system_with_no_locks_is_warned_of(path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    with pytest.warns(UserWarning, match="has no locks"):
        assert (write(path, POINTS[:2]), write(path, POINTS[:3])) == (2, 1)


def test_a_row_takes_little_memory(path):
    write(path, [])
    rows = np.random.default_rng(0).random((10_000, 3)).tolist()
    with path.open("a") as file:
        file.writelines(f"{x!r},{y!r},{f!r},{n}\n" for n, (x, y, f) in enumerate(rows, 1))
    tracemalloc.start()
    try:
        with opened(path) as journal:
            assert journal.recall(np.array(rows[77][:2])) == rows[77][2]
        assert tracemalloc.get_traced_memory()[1] < 120 * len(rows)
    finally:
        tracemalloc.stop()


def test_a_full_disk_is_named_and_the_rows_stay_whole(path):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    try:
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
        with pytest.raises(OSError, match=r"run\.csv") as caught:
            write(path, POINTS)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert caught.value.errno == errno.EFBIG and path.read_text().endswith("\n")
    kept = len(read_journal(path))
    assert kept > 10 and write(path, POINTS) == len(POINTS) - kept


@pytest.mark.parametrize("style", ["%.15g", "%.8f", "%.9E"])
def test_rounded_points_are_recalled_and_their_neighbours_are_not(path, style):
    write(path, POINTS[:30])
    path.write_text(rounded(path.read_text(), style))
    assert write(path, POINTS[:40]) == 10 and write(path, POINTS[:40]) == 0
    assert write(path, POINTS[:30] + 1e-6) == 30


WIDE_BOXES = [[(-1e9, 1e9)] * 2, [(-np.inf, np.inf), (-1, np.inf)]]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("bounds", WIDE_BOXES, ids=["wide", "open"])
def test_the_width_of_the_box_has_no_say_in_matching(path, bounds):
    write(path, [np.array([0.5, 1.5]), *POINTS[:30]], bounds=bounds)
    assert write(path, [np.array([0.501, 1.5])], bounds=bounds, rng=2) == 1
    path.write_text(rounded(path.read_text(), "%.8f") + "0.5,-1000000100.5,7\n0.7,0.7,7\n")
    assert write(path, POINTS[:40], bounds=bounds) == 10
    assert write(path, [np.array([0.701, 0.7]), *POINTS[:30] + 1e-6], bounds=bounds) == 31
    with opened(path, bounds=bounds, rng=3) as journal:
        assert len(journal.prior()[0]) == len(read_journal(path)) - 1  # but for the one outside
        copy = rounded(path.read_text(), "%.2f")
        walk(journal, POINTS[40:43])
        path.write_text(copy + "0.5,1.5,7.25,74\n")  # with the number of a row that it lacks
        walk(journal, POINTS[43:45])
    frame = read_journal(path)
    assert len(frame) == 75 + 1 + 5
    np.testing.assert_array_equal(frame[-5:], rows_of(POINTS[40:45]))


def test_another_search_is_not_given_the_values_of_rounded_neighbours(path):
    write(path, POINTS[:20])
    path.write_text(rounded(path.read_text(), "%.8f"))
    assert write(path, [*POINTS[20:], *POINTS[:20] + 1e-9], rng=2) == 60


def test_each_call_keeps_the_prior_rows_that_it_began_with(path):
    def run(points, **call):
        with opened(path, **call) as journal:
            return len(journal.prior()[0]), walk(journal, points)

    a, b = POINTS[:30], POINTS[30:]
    assert run(a[:10]) == (0, 10)
    assert run(b[:5], rng=2) == (10, 5)
    assert run(b[:9], rng=2) == (10, 4)
    assert run(a[:20]) == (0, 10)
    assert run(b[:12], rng=2) == (10, 3)
    assert run(a) == (0, 10)
    assert run([], call="other")[0] == len(read_journal(path))


def test_prior_rows_are_those_that_the_call_could_have_evaluated(path):
    write(path, POINTS[:20])
    path.write_text(path.read_text() + "9,9,0\n")  # outside the box
    with opened(path, rng=2) as journal:
        points, values = journal.prior()
    np.testing.assert_array_equal(np.column_stack([points, values]), rows_of(POINTS[:20]))
    write(path, [np.array([1.0, 0.5])], rng=2)
    with opened(path, rng=3) as journal:
        assert journal.prior(np.array([True, False]))[0].tolist() == [[1, 0.5]]


def test_a_generator_is_known_by_its_state(path):
    write(path, POINTS[:5], rng=np.random.default_rng(3))
    for seed, prior in [(3, 0), (4, 5)]:
        with opened(path, rng=np.random.default_rng(seed)) as journal:
            assert len(journal.prior()[0]) == prior


def test_a_call_that_cannot_retrace_its_rows_starts_again_from_them(path):
    write(path, POINTS[:30])
    with opened(path) as journal:
        assert len(journal.prior()[0]) == 0
        journal.may_restart = True
        with pytest.raises(Diverged):
            walk(journal, [*POINTS[:29], POINTS[40]])
        journal.start_over()
        assert len(journal.prior()[0]) == 30
        walk(journal, POINTS[40:45])
    with opened(path) as journal:
        assert (len(journal.prior()[0]), walk(journal, POINTS[40:46])) == (30, 1)


def test_a_deleted_row_is_all_that_is_paid_for_again(path):
    write(path, POINTS[:30])
    path.write_text(re.sub(r".*,4\n", "", path.read_text()))
    with opened(path) as journal:
        journal.may_restart = True
        assert walk(journal, POINTS[:30]) == 1


def test_rows_that_go_unused_are_remarked_on(path):
    write(path, POINTS[:30])
    for points, remark in [(POINTS[:10], "taken on trust"), (POINTS[30:], "30 rows of the")]:
        with opened(path, rng=2) as journal:
            walk(journal, points)
            assert remark in journal.remark()


def check(path, func, **call):
    """Whether a change was noticed, and for how many evaluations."""
    calls = []

    def evaluator(points, _):
        calls.extend(points)
        return enumerate(map(func, points))

    with opened(path, **call) as journal, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        journal.verify(evaluator)
        assert ("has changed" in journal.remark()) == bool(caught)
        return bool(caught), len(calls)


@pytest.mark.parametrize(
    ("func", "is_changed"),
    [
        (wells, False),
        (lambda x: wells(x) * (1 + 1e-12), False),
        (lambda x: wells(x) * 1.001, True),
        (lambda x: wells(x - 0.01), True),
        (lambda x: max(wells(x), 0.5), True),
    ],
)
@pytest.mark.parametrize("style", ["%r", "%.8f"])
def test_a_changed_function_is_noticed_and_its_rows_are_set_aside(path, func, is_changed, style):
    write(path, POINTS)
    path.write_text(text := rounded(path.read_text(), style))
    noticed, calls = check(path, func)
    assert noticed == is_changed and calls <= 2 + is_changed
    assert path.read_text().startswith(text)
    with opened(path) as journal:
        assert (journal.recall(POINTS[0]) is None) == is_changed
        points, values = journal.prior()
        assert values.tolist() == [func(x) for x in points] and len(points) == calls * is_changed
    assert not check(path, func)[0]


@pytest.mark.parametrize("noise", ["gaussian", "counts", "failures"])
def test_noise_is_not_taken_for_a_change(path, noise):
    rng = np.random.default_rng(1)
    func = {
        "gaussian": lambda x: wells(x) + rng.normal(0, 0.1),
        "counts": lambda x: float(rng.poisson(10 + wells(x))),
        "failures": lambda x: wells(x) if rng.random() > 0.2 else np.nan,
    }[noise]
    with opened(path) as journal:
        for x in POINTS:
            journal.append(x, func(x))
    checks = np.array([check(path, func) for _ in range(100)])
    assert not checks[:, 0].any() and checks[:, 1].mean() < 2.5
    assert check(path, lambda x: func(x) + 1e4)[0]


def test_a_change_is_noticed_though_the_box_is_far_wider_than_the_basin(path):
    def cone(x, centre=1.0):
        return float(np.abs(x - centre).sum())

    points = 1 + POINTS * np.append(np.full(32, 1e8), np.geomspace(1e-3, 1e-9, 28))[:, None]
    write(path, points, cone, bounds=WIDE_BOXES[0])
    assert not check(path, lambda x: cone(x) + 1e-15, bounds=WIDE_BOXES[0])[0]
    assert check(path, lambda x: cone(x, 1.1), bounds=WIDE_BOXES[0])[0]


def patchy(x):
    return wells(x) if x[0] > -1 else np.nan


def write_with_outage(path, outage):
    with opened(path) as journal:
        for n, x in enumerate(POINTS):
            journal.append(x, np.nan if n in outage else patchy(x))


@pytest.mark.parametrize(
    "outage", [range(30, 60), range(20, 35), range(60), range(59, 60)], ids=str
)
def test_the_failures_of_an_outage_are_tried_again(path, outage):
    write_with_outage(path, outage)
    failures = read_journal(path).fun.isna().sum()
    assert not check(path, patchy)[0]
    with opened(path) as journal:
        journal.may_restart = True
        assert walk(journal, POINTS, patchy) == failures - 1  # the check paid for one
    with opened(path) as journal:
        values = [journal.recall(x) for x in POINTS]
    np.testing.assert_array_equal(values, [patchy(x) for x in POINTS])


def test_failures_that_are_true_are_kept_for_a_few_evaluations(path):
    write_with_outage(path, ())
    text = path.read_text()
    assert check(path, patchy)[1] <= 4 and write(path, POINTS) == 0 and path.read_text() == text


def test_resuming_during_an_outage_is_refused_and_sets_nothing_aside(path):
    write(path, POINTS)
    text = path.read_text()
    with pytest.raises(RuntimeError, match="now fails at every point"):
        check(path, lambda x: np.nan)
    assert path.read_text() == text
    assert check(path, lambda x: wells(x) if (x == POINTS[5]).all() else np.nan)[0]
