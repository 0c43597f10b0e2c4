"""Reading problems whose data are published elsewhere, and which we do not ship."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

Built = TypeVar("Built")


def read_reference(path: Path, build: Callable[[Any], Built]) -> Built:
    """What `build` makes of a JSON file's content. Any fault is a `ValueError` that names it."""
    try:
        return build(json.loads(path.read_bytes()))
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    except KeyError as error:
        raise ValueError(f"{path} has no entry {error}") from None
    except (ValueError, IndexError, TypeError, AttributeError) as error:
        raise ValueError(f"{path} is not laid out as expected: {error}") from None
