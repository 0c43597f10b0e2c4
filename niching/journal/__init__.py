"""The file of evaluations. Start at `replay.py`."""

from niching.journal.replay import Diverged, Journal, read_journal

__all__ = ["Diverged", "Journal", "read_journal"]
