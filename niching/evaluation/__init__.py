"""How a point gets its value: compiled, in this process, in workers, by a map or by a program."""

from niching.evaluation.call import Call, Value
from niching.evaluation.choice import checked_workers, open_evaluator
from niching.evaluation.streams import Evaluator

__all__ = ["Call", "Evaluator", "Value", "checked_workers", "open_evaluator"]
