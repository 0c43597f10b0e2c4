"""A record of what the objective gave at each point, so that no point is paid for twice.

It is one flat array: a header, a hash table of entry numbers, and the entries. An entry is a
point as the objective takes it, followed by its outputs.
"""

import numpy as np

from niching.kernels.points import copy_into
from niching.runtime.arrays import Bools, Floats
from niching.runtime.jit import njit

MAX_FLOATS = 2**26  # 512 MB, of which only the part in use is ever touched
MAX_ENTRIES = 2**22

# Entries below FILLED are whole. Those from there to CLAIMED await their outputs.
FILLED, CLAIMED, _CAPACITY, _SLOTS, _VARIABLES, _ENTRY_SIZE, _HEADER = range(7)
UNKNOWN = -1


class Ledger:
    """Holds the first `capacity` points of a run, which is all of them unless memory is short.

    Several keepers of one objective may share it.
    """

    def __init__(self, variables: int, outputs: int, budget: int) -> None:
        size = variables + outputs
        self.capacity = max(1, min(budget, MAX_ENTRIES, MAX_FLOATS // size))
        slots = 1 << (2 * self.capacity).bit_length()
        self.data = np.zeros(_HEADER + slots + self.capacity * size)
        self.data[_CAPACITY:_HEADER] = self.capacity, slots, variables, size

    def __len__(self) -> int:
        return int(self.data[FILLED])

    @property
    def has_room(self) -> bool:
        return len(self) < self.capacity

    def recall(self, point: Floats) -> Floats | None:
        """The outputs at a point, if it was evaluated."""
        entry = int(self.data[_slot_of(self.data, point)]) - 1
        start = _start_of(self.data, entry) + len(point)
        end = _start_of(self.data, entry + 1)
        return self.data[start:end].copy() if 0 <= entry < len(self) else None

    def lacks(self, points: Floats) -> Bools:
        """Which of `points` (n, variables) were not evaluated."""
        is_new = np.empty(len(points), bool)
        _find_new(self.data, points, is_new)
        return is_new

    def add(self, point: Floats, outputs: float | Floats) -> None:
        """Enter a point that was evaluated outside the gate. One number stands for all outputs."""
        if find_or_claim(self.data, point) == UNKNOWN:
            width = int(self.data[_ENTRY_SIZE]) - len(point)
            fill_next(self.data, np.full(width, outputs, np.float64))


@njit(allocates=False)
def find_or_claim(ledger: Floats, point: Floats) -> int:
    """The entry of `point`, or `UNKNOWN`, after which it has the next one if there is room."""
    slot = _slot_of(ledger, point)
    if ledger[slot]:
        return int(ledger[slot]) - 1
    if ledger[CLAIMED] < ledger[_CAPACITY]:
        copy_into(ledger[_start_of(ledger, int(ledger[CLAIMED])) :], point)
        ledger[CLAIMED] += 1
        ledger[slot] = ledger[CLAIMED]
    return UNKNOWN


@njit(allocates=False)
def _find_new(ledger: Floats, points: Floats, is_new: Bools) -> None:
    for i in range(len(points)):
        is_new[i] = not 0 < ledger[_slot_of(ledger, points[i])] <= ledger[FILLED]


@njit(allocates=False)
def fill_next(ledger: Floats, outputs: Floats) -> None:
    """Complete the oldest entry that awaits its outputs."""
    if ledger[FILLED] < ledger[CLAIMED]:
        copy_into(outputs_of(ledger, int(ledger[FILLED])), outputs)
        ledger[FILLED] += 1


@njit(allocates=False)
def drop_claims(ledger: Floats) -> None:
    """Forget points that were never evaluated. Newest first, which leaves no gap in a chain."""
    while ledger[CLAIMED] > ledger[FILLED]:
        ledger[CLAIMED] -= 1
        start = _start_of(ledger, int(ledger[CLAIMED]))
        ledger[_slot_of(ledger, ledger[start : start + int(ledger[_VARIABLES])])] = 0


@njit(inline="always")
def outputs_of(ledger: Floats, entry: int) -> Floats:
    return ledger[_start_of(ledger, entry) + int(ledger[_VARIABLES]) : _start_of(ledger, entry + 1)]


@njit(allocates=False)
def _start_of(ledger: Floats, entry: int) -> int:
    return _HEADER + int(ledger[_SLOTS]) + entry * int(ledger[_ENTRY_SIZE])


@njit(allocates=False)
def _slot_of(ledger: Floats, point: Floats) -> int:
    """Where the point's entry number is, or would go. The table is never over half full."""
    mixed = np.uint64(0)
    for j in range(len(point)):
        mixed ^= np.float64(point[j] + 0.0).view(np.uint64)
        for _ in range(2):  # whole numbers differ in their high bits only
            mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    mask = int(ledger[_SLOTS]) - 1
    slot = np.int64(mixed >> np.uint64(32)) & mask
    while ledger[_HEADER + slot]:
        start, same = _start_of(ledger, int(ledger[_HEADER + slot]) - 1), 0
        while same < len(point) and ledger[start + same] == point[same]:
            same += 1
        if same == len(point):
            break
        slot = (slot + 1) & mask
    return int(_HEADER + slot)
