"""Regenerate every table and figure of the five papers, and judge which agree with them.

This takes some hours on two cores, and goes on where it stopped. Other flags, such as --runs,
--jobs and --quick, are passed to each of the five scripts.
"""

import importlib
import sys
from collections.abc import Sequence

from niching.analysis.agreement import RULE
from niching.analysis.tables import publish_table
from niching.experiments.fidelity import PAPERS, conclusions_table, fidelity_table, summary_table
from niching.harness import flags

OWN_FLAGS = {"nmmso_cec2013": ["--field"]}
CAPTIONS = {
    "fidelity": "Every table and figure of results in the five papers, ours against published. "
    f"{RULE} The last column names the methods that have a setting fitted to published figures.",
    "conclusions": "The papers' conclusions, tested on our own runs. The comparators are ours too, "
    "and some are reconstructions, so a conclusion may fail here on their account.",
    "summary": "For each paper, how many of its tables get each verdict.",
}


def main(argv: Sequence[str] | None = None) -> None:
    argv = list(sys.argv[1:] if argv is None else argv)
    parser = flags.Parser(__doc__)
    flags.add_shared_flags(parser)
    parser.add_argument("--judge", action="store_true", help="run nothing: judge --out's tables")
    arguments = parser.parse_args(argv)
    if arguments.problems or arguments.algorithms or arguments.option or arguments.vary:
        flags.fail("--problems, --algorithms, --option and --vary go with one paper's own script")
    for paper in [] if arguments.judge else PAPERS:
        module = importlib.import_module(f"niching.experiments.{paper.script}")
        module.main([*argv, *OWN_FLAGS.get(paper.script, [])])
    suffix = "-quick" * arguments.quick
    try:
        tables = {"fidelity": fidelity_table(arguments.out, suffix)}
        tables["conclusions"] = conclusions_table(arguments.out, suffix)
        flags.make_writable(folder := arguments.out / f"five_papers{suffix}")
    except (ValueError, OSError) as error:
        flags.fail(error, 1)
    tables["summary"] = summary_table(*tables.values())
    for name, table in tables.items():
        publish_table(table, folder / name, CAPTIONS[name])


if __name__ == "__main__":
    main()
