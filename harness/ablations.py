"""Hopscotch's options, with one part left out at a time."""

from typing import Any

SHARES = (
    "uniform", "beside", "gaps", "magnitudes", "polynomials", "explore", "scan", "blend", "hop",
)  # fmt: skip
SWITCHES = ("remote_starts", "focus", "mirrors")
ABLATIONS: dict[str, dict[str, Any]] = {
    "everything": {},
    "least survey": {"survey": 0.01},
    **{f"no {name}": {name: 0.0} for name in SHARES},
    **{f"no {name}": {name: False} for name in SWITCHES},
}
