"""Which code is running, for the captions of tables."""

import functools
import subprocess
from importlib import metadata
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]  # or the installed package, which has no .git
SHORT_HASH = 7
NAMED_EDITS = 3
_SOURCES = ("*.py", "experiments/published", "problems", ":!tests", ":!docs")


def git(folder: Path, *arguments: str) -> bytes:
    """What a git command prints. If it fails, a ValueError has git's own reason."""
    command = ["git", "--no-optional-locks", "-C", str(folder), *arguments]
    try:
        done = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL)
    except OSError as error:
        raise ValueError(f"git cannot be run ({error.strerror})") from error
    if done.returncode:
        reason = done.stderr.decode(errors="replace").strip().partition("\n")[0]
        raise ValueError(reason.removeprefix("fatal: "))
    return done.stdout


def is_clone(folder: Path) -> bool:
    return (folder / ".git").exists()


@functools.cache
def code_note(checkout: Path = CHECKOUT) -> str:
    """The commit and any edits, as they were when this was first asked."""
    if not is_clone(checkout):
        try:
            return f"Code: niching {metadata.version('niching')}, not a git clone."
        except metadata.PackageNotFoundError:
            return "Code: neither a git clone nor an installed release."
    try:
        commit = git(checkout, "rev-parse", "HEAD").decode()[:SHORT_HASH]
        status = git(checkout, "status", "--porcelain", "-z", "--no-renames", "--", *_SOURCES)
    except ValueError as error:
        return f"Code: an unknown commit ({error})."
    edited = [entry[3:] for entry in status.decode(errors="replace").split("\0") if entry]
    if not edited:
        return f"Code: commit {commit}, unedited."
    more = f" and {len(edited) - NAMED_EDITS} more" if len(edited) > NAMED_EDITS else ""
    return f"Code: commit {commit}, EDITED in {', '.join(edited[:NAMED_EDITS])}{more}."
