"""Keep a release's stored runs current, after its code was rearranged to no effect on results.

    python -m niching.harness.carry_over 80f59ca --changed hopscotch

This declares that the working copy gives the runs that the release did, but for the methods named.
Run it only once `tests/algorithms/test_seeded_results.py` passes. It pairs today's digests of code
with the release's, in `carried_over.json`, so any later edit outdates runs as usual.
"""

import functools
import importlib
import itertools
import json
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from niching.algorithms.registry import METHODS
from niching.harness import flags
from niching.harness.methods import declared_options
from niching.harness.revisions import Revision, commit_of, repository_of
from niching.harness.tasks import code_digest
from niching.runtime.files import write_atomically

TABLE = Path(__file__).with_name("carried_over.json")
# Methods that were once another's options.
FORMERLY = {"rs_cmsa": ("rs_cmsa_esii", {"version": 1})}
PROBLEM_KERNELS = (
    "cec2026_kernel", "classic", "composition", "fresh_kernels", "global_search", "humps",
    "rpso_suite",
)  # fmt: skip
# The modules of measures, and the methods that scripts measure so.
MEASURES = {"export": METHODS, "niche_counts": ("lsea",)}


def earlier_identity(settings: dict[str, Any], code: str) -> tuple[dict[str, Any], str] | None:
    """The settings and the digest of code under which the release stored the same run."""
    carried = _read_table().get(settings["method"])
    if carried is None or code not in carried["codes"]:
        return None
    options, added = settings["options"], carried["added options"]
    if any(options.get(name, default) != default for name, default in added.items()):
        return None
    method, implied = FORMERLY.get(settings["method"], (settings["method"], {}))
    options = {name: value for name, value in options.items() if name not in added} | implied
    return settings | {"method": method, "options": options}, carried["codes"][code]


@functools.cache
def _read_table() -> dict[str, Any]:
    return json.loads(TABLE.read_bytes())["methods"] if TABLE.is_file() else {}


def pair_digests(then: Revision, methods: Collection[str]) -> dict[str, Any]:
    """By method: the options added since, with their defaults, and old digests by new."""
    homes = {m: f"niching.algorithms.{FORMERLY.get(m, [m])[0]}" for m in methods}
    homes = {method: home for method, home in homes.items() if then.path_of(home)}
    kernels = [f"niching.problems.{name}" for name in PROBLEM_KERNELS]
    measures = {f"niching.harness.{name}": users for name, users in MEASURES.items()}
    scoring = "niching.analysis.tracker"
    names = [*homes.values(), *kernels, *measures, scoring]
    old = dict(zip(names, then.import_modules(names)))
    for name in (*kernels, *measures, scoring):
        importlib.import_module(name)
    table = {}
    for method, home in homes.items():
        defaults, codes = declared_options(method)._field_defaults, {}
        measured = [[], *([name] for name, users in measures.items() if method in users)]
        for kernel, measure in itertools.product(kernels, measured):
            rest = [kernel, scoring, *measure]
            today = code_digest(f"niching.algorithms.{method}", *rest)
            codes[today] = code_digest(*(old[name].__name__ for name in [home, *rest]))
        added = {name: defaults[name] for name in defaults if name not in old[home].Options._fields}
        table[method] = {"added options": added, "codes": codes}
    return table


def main(argv: Sequence[str] | None = None) -> None:
    parser = flags.Parser(__doc__)
    parser.add_argument("release", help="its git revision")
    parser.add_argument("--changed", nargs="+", default=[], choices=METHODS, metavar="METHOD")
    arguments = parser.parse_args(argv)
    try:
        repository = repository_of(None)
        then = Revision(repository, commit_of(repository, arguments.release))
        methods = pair_digests(then, [name for name in METHODS if name not in arguments.changed])
    except ValueError as error:
        flags.fail(error)
    rows = ",\n".join(f"{json.dumps(name)}: {json.dumps(row)}" for name, row in methods.items())
    write_atomically(TABLE, f'{{"release": "{then.commit}", "methods": {{\n{rows}\n}}}}\n'.encode())
    print(f"The runs of {len(methods)} methods are carried over.")


if __name__ == "__main__":
    main()
