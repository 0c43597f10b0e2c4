"""How a point gets its value: compiled, in this process, in workers, or through a map."""

from niching.evaluation.call import Call, Value
from niching.evaluation.choice import checked_workers, open_evaluator
from niching.evaluation.streams import Evaluator
from niching.evaluation.supply import Supply

__all__ = ["Call", "Evaluator", "Supply", "Value", "checked_workers", "open_evaluator"]
