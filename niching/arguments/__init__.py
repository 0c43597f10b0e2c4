"""What a user passes in, checked. Start at `keywords.py`."""
