"""Following solutions along a parameter, which is the last variable. Start at `atlas.py`."""
