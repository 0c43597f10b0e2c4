"""The file of evaluations. Start at `replay.py`."""

from niching.journal.frame import read_journal
from niching.journal.replay import Diverged, Journal

__all__ = ["Diverged", "Journal", "read_journal"]
