"""A result's file: exact, standard JSON, and clear about damage."""

import dataclasses
import json
import pickle
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import niching
from niching import Result, saving
from niching.showing.landscape import Landscape

VERSION_1 = Path(__file__).parents[1] / "data" / "result_v1.json"


def sample(kind=Result, **more):
    history = np.array([[0.5, 0, 2.0, -1], [3.0, 1, np.nan, np.inf], [1.0, 1, 0.1, -0.0]])
    flags = np.array([False, True])
    landscape = Landscape(
        np.array([[0, np.inf], [0, 1]]),
        history,
        None,
        False,
        True,
        np.array([[-np.inf, 0]]),
        integrality=flags,
        categorical=flags,
        labels=((), ("steel", "=brass")),
    )
    return kind(
        np.array([[0.1 + 0.2, 1], [5e-324, 0]]),
        np.array([-0.0, 7.5]),
        ~flags,
        *(40, 3, True, 'Found "α".', "hopscotch"),
        names=("α", "metal"),
        confirmed=~flags,
        coverage=0.95,
        residuals=np.array([[1e-3, -np.nan, 0], [1, 2, 3]]),
        eigenvalues=np.array([[1 - 2j, complex(np.nan, 0)], [complex(0, np.inf), 3]]),
        cov=np.array([[[0.01, 0], [0, 0]], [[np.inf, np.nan], [np.nan, 0]]]),
        _landscape=landscape,
        **more,
    )


def bits(thing):
    if isinstance(thing, Result):
        return type(thing), {name: bits(value) for name, value in vars(thing).items()}
    if isinstance(thing, Landscape):
        return bits_of_each(thing._replace(values_at=None, is_free=False))
    if isinstance(thing, np.ndarray):
        return thing.dtype, thing.shape, thing.tobytes()
    return thing


def bits_of_each(things):
    return [bits(thing) for thing in things]


def reloaded(result, folder):
    result.save(folder / "result.json")
    json.loads((folder / "result.json").read_text(), parse_constant=pytest.fail)
    return niching.load(folder / "result.json")


def test_version_1_still_opens_prints_and_plots():
    result = niching.load(VERSION_1)
    assert bits(result) == bits(sample())
    assert "0.30 ± 0.10" in repr(result) and result.to_frame().metal.tolist() == ["=brass", "steel"]
    assert result.plot().get_xlabel() == "α"
    plt.close("all")


@given(st.lists(st.integers(0, 2**64 - 1), min_size=2, max_size=2), st.integers(0, 2**52 - 1))
def test_every_bit_comes_back(tmp_path_factory, patterns, payload):
    result = sample()
    result.xerr = np.array([patterns, [0x7FF << 52 | payload] * 2], np.uint64).view(float)
    assert bits(reloaded(result, tmp_path_factory.mktemp("bits"))) == bits(result)


@pytest.mark.parametrize(
    ("call", "func"),
    [
        (niching.minimize, lambda x: (x[0] ** 2 - 1) ** 2 + x[1] ** 2),
        (niching.minimize, lambda x: np.nan),
        (niching.roots, lambda x: [x[0] ** 2 - 1, x[1]]),
        (niching.least_squares, lambda x: [x[0] ** 2 - 1, x[1], x[1] - 1]),
    ],
)
def test_real_results_come_back(call, func, tmp_path):
    result = call(func, [(-2, 2)] * 2, max_evals=300, rng=1)
    again = reloaded(result, tmp_path)
    assert bits(again) == bits(result) and repr(again) == repr(result)


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class Passes(Result):
    minima: Result
    connects: np.ndarray


def test_a_kind_of_result_needs_one_line(tmp_path, monkeypatch):
    monkeypatch.setitem(saving.KINDS, "Passes", f"{__name__}:Passes")
    result = sample(Passes, minima=sample(), connects=np.array([[0, 1], [1, 1]]))
    assert bits(reloaded(result, tmp_path)) == bits(result)


def test_what_the_user_attached_is_kept_or_named(tmp_path):
    result = sample()
    result["note"], result["model"] = {"run": [1, 2]}, print
    with pytest.warns(UserWarning, match="'model' is not saved"):
        assert reloaded(result, tmp_path).note == {"run": [1, 2]}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_an_editor_saved(tmp_path, encoding):
    text = json.dumps(json.loads(VERSION_1.read_text()), indent=4, ensure_ascii=False)
    (tmp_path / "r.json").write_text(text, encoding, newline="\r\n")
    assert bits(niching.load(tmp_path / "r.json")) == bits(sample())


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"version": 2}, "version 2; upgrade"),
        ({"version": "one"}, "damaged"),
        ({"format": None}, "not a result"),
        ({"kind": "os:system"}, "does not know"),
        ({"funl": [1.0]}, "in funl, the lists"),
        ({"funl": [1.0, "two"]}, "'two' is not a number"),
        ({"isolated": [1, 0]}, "in isolated"),
        ({"names": ["a"]}, "names does not fit"),
        ({"xl": [[0, 7], [0, 0]]}, "labels does not fit"),
        ({"nfev": "many"}, "nfev is"),
        ({"plot": 1}, "cannot have a field"),
    ],
)
def test_damage_is_named(tmp_path, change, complaint):
    (tmp_path / "r.json").write_text(json.dumps(json.loads(VERSION_1.read_text()) | change))
    with pytest.raises(ValueError, match=complaint):
        niching.load(tmp_path / "r.json")


def test_no_field_can_go_missing_and_no_file_be_cut(tmp_path):
    stored, data = json.loads(VERSION_1.read_text()), VERSION_1.read_bytes()
    files = [json.dumps({k: v for k, v in stored.items() if k != gone}).encode() for gone in stored]
    for damaged in [*files, *(data[:n] for n in range(0, len(data) - 2, 97)), pickle.dumps(1)]:
        (tmp_path / "r.json").write_bytes(damaged)
        with pytest.raises(ValueError, match=r"r\.json is damaged"):
            niching.load(tmp_path / "r.json")


def test_a_failed_save_leaves_the_earlier_file(tmp_path, monkeypatch):
    def fill_the_disk(path, data):
        path.write_text("{")
        raise OSError(28, "No space left on device")

    sample().save(path := tmp_path / "r.json")
    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    with pytest.raises(OSError, match=r"No space.*r\.json"):
        sample().save(path)
    assert list(tmp_path.iterdir()) == [path] and bits(niching.load(path)) == bits(sample())
