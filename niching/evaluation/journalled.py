"""A run's values, from its journal if it has them, and else from its evaluator."""

from niching.evaluation.call import GoOn
from niching.evaluation.streams import Arrivals, Evaluator, Requests, Streaming, as_streaming
from niching.journal import Diverged, Journal
from niching.runtime.arrays import Floats


class Journalled(Streaming):
    """An evaluator that is asked only for what the journal lacks, and whose values it keeps."""

    def __init__(self, evaluator: Evaluator, journal: Journal) -> None:
        self._evaluator, self._journal = as_streaming(evaluator), journal
        # Tasks retrace a journal side by side, since it may hold the beginning of each.
        self.overlaps = self._evaluator.overlaps or journal.is_retracing

    def stream(self, requests: Requests, go_on: GoOn) -> Arrivals:
        """The journal's values come before any other is started."""
        journal, unpaid = self._journal, Requests()
        points: dict[object, Floats] = {}
        arrivals = self._evaluator.stream(unpaid, go_on)
        while True:
            missing = 0
            while requests:
                ticket, point = request = requests.popleft()
                if (value := journal.recall(point)) is None:
                    unpaid.append(request)
                    points[ticket], missing = point, missing + 1
                else:
                    yield ticket, value
            try:
                journal.before_paying(missing)
            except Diverged:
                unpaid.clear()
                for ticket, value in arrivals:  # those that are out must not reach the next start
                    journal.append(points[ticket], value)
                raise
            if (arrival := next(arrivals, None)) is None:
                return
            journal.append(points.pop(arrival[0]), arrival[1])
            yield arrival
