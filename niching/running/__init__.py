"""From a call's arguments to its result. Start at `solve.py`."""
