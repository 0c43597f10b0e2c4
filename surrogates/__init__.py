"""Models that guess a function's value before it is paid for."""
