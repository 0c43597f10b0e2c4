"""What `--algorithms`, `--option` and `--vary` ask to run: each algorithm, in labelled variants."""

import itertools
import math
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

from niching.harness.flags import Setting, Sweep
from niching.harness.methods import (
    declared_options,
    method_name,
    options_for,
    pinned,
    split_revision,
)
from niching.runtime.arrays import Floats

MAX_VARIANTS = 200  # of one algorithm


class Variant(NamedTuple):
    method: str  # with its commit, if it is a revision
    suffix: str  # of its label, such as "@HEAD[swarm_size=20]"
    varied: dict[str, Any]


class Lineup:
    """Checks the flags against each other, and against the box of one problem.

    Attributes
    ----------
    variants
        By algorithm: a registered name, or a file's whole path.
    notes
        For captions: the options in force, and the commit that each revision is.
    """

    def __init__(
        self,
        named: Sequence[str],
        settings: Sequence[Setting],
        sweeps: Sequence[Sweep],
        bounds: Floats,
    ) -> None:
        methods = {text: pinned(text) for text in named}
        self._methods, self._settings = list(methods.values()), settings
        self._check_names([*settings, *sweeps])
        self.variants: dict[str, list[Variant]] = {}
        self.notes = self._note_settings()
        for text, method in methods.items():
            algorithm, commit = split_revision(method)
            revision = f"@{split_revision(text)[1]}" if commit else ""
            self.variants.setdefault(algorithm, [])
            for suffix, varied in self._grid(method, sweeps):
                options_for(method, self.options_of(method) | varied, bounds)
                self.variants[algorithm].append(Variant(method, revision + suffix, varied))
            if commit and not commit.startswith(revision[1:]):
                self.notes.append(f"{method_name(method)}{revision} is commit {commit:.7}.")
        labels = [method_name(v.method) + v.suffix for vs in self.variants.values() for v in vs]
        for names in (labels, list(map(method_name, self.variants))):
            if twice := [name for name in names if names.count(name) > 1]:
                raise ValueError(f"two algorithms are both named {twice[0]!r}")

    def options_of(self, method: str) -> dict[str, Any]:
        """The values that `--option` gives a method."""
        return {s.name: s.value for s in self._settings if self._applies(s, method)}

    def _applies(self, flag: Setting | Sweep, method: str) -> bool:
        is_meant = flag.algorithm in ("", method_name(method))
        return is_meant and flag.name in declared_options(method)._fields

    def _check_names(self, flags: Sequence[Setting | Sweep]) -> None:
        names = list(dict.fromkeys(map(method_name, self._methods)))
        for flag in flags:
            word = "--vary" if isinstance(flag, Sweep) else "--option"
            if flag.algorithm and flag.algorithm not in names:
                runs = ", ".join(names) or "no algorithm by name"
                raise ValueError(f"{word} names {flag.algorithm!r}, but this runs {runs}")
            if not any(self._applies(flag, method) for method in self._methods):
                meant = [m for m in self._methods if flag.algorithm in ("", method_name(m))]
                fields = dict.fromkeys(f for m in meant for f in declared_options(m)._fields)
                valid = ", ".join(fields if flag.algorithm else sorted(fields)) or "none"
                raise ValueError(
                    f"{flag.algorithm} has no option {flag.name!r}; its options are: {valid}"
                    if flag.algorithm
                    else f"there is no option {flag.name!r}; try {valid}"
                )

    def _note_settings(self) -> list[str]:
        notes = []
        for place, setting in enumerate(self._settings):
            target = ".".join(filter(None, [setting.algorithm, setting.name]))
            later = [other for other in self._settings[place + 1 :] if other.name == setting.name]
            if any(
                self._applies(setting, method) and not any(self._applies(s, method) for s in later)
                for method in self._methods
            ):
                notes.append(f"Option {target}={setting.value}.")
            else:
                print(
                    f"--option {target}={setting.value} is replaced by a later one. "
                    f"To run both, use --vary {target}={setting.value},{later[-1].value}.",
                    file=sys.stderr,
                )
        return notes

    def _grid(self, method: str, sweeps: Sequence[Sweep]) -> list[tuple[str, dict[str, Any]]]:
        """The end of each variant's label, and its values."""
        axes: dict[str, dict[str, Any]] = {}
        for sweep in (sweep for sweep in sweeps if self._applies(sweep, method)):
            if sweep.name in self.options_of(method):
                raise ValueError(f"both --option and --vary set {sweep.name}; drop one")
            axis = axes.setdefault(sweep.name, {})
            for text, value in sweep.values.items():
                if value not in axis.values():
                    axis[text] = value
        if (count := math.prod(map(len, axes.values()))) > MAX_VARIANTS:
            raise ValueError(f"--vary makes {count:,} variants; the most is {MAX_VARIANTS}")
        points = [dict(zip(axes, texts)) for texts in itertools.product(*axes.values())]
        return [
            (
                f"[{','.join(map('='.join, point.items()))}]" if point else "",
                {name: axes[name][text] for name, text in point.items()},
            )
            for point in points
        ]
