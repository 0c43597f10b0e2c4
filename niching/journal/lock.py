"""Keeping a second run out of a journal that is in use."""

import contextlib
import errno
import gc
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

NO_LOCKS = (errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS)


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """The lock is on a file beside the journal, since the journal itself may be replaced."""
    from filelock import FileLock, Timeout

    lock = FileLock(path.with_name(f".{path.name}.lock"), timeout=0, thread_local=False)
    try:
        with contextlib.suppress(Timeout):
            lock.acquire()
        if not lock.is_locked:
            gc.collect()  # an AskTell that nothing refers to lets go when it is collected
            lock.acquire()
    except (OSError, NotImplementedError) as error:
        if not _lacks_locks(lock.lock_file):
            if not isinstance(error, Timeout):
                raise
            raise RuntimeError(
                f"the journal {path} is in use by another run. Wait for that to end (or call "
                "close() on it, if it is an AskTell), or give this run a file of its own."
            ) from None
        warnings.warn(
            f"the journal {path} is on a file system that has no locks. The run goes on without "
            "one: see to it that no other run uses the file at the same time.",
            stacklevel=2,
        )
    try:
        yield
    finally:
        lock.release()


def _lacks_locks(lock_file: str) -> bool:
    """Some versions of filelock report a refusal to lock anything as a lock that is taken."""
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        with open(lock_file, "ab") as file:
            fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno in NO_LOCKS
    return False
