"""A battery's own cycle count, from a sender's counter that may reset, wrap or jump."""

from collections.abc import Sequence

from edge_rul.state.rows import StoredReading

_LEAST_FAULTY_START = 60_000  # a 16-bit counter that ran backward past zero
_MOST_HONEST_STEP = 1_000
_MOST_HONEST_STEP_AFTER_A_GAP = 10_000
_LEAST_CYCLE_S = 3600


def first_cycle(counter: int, predecessor: StoredReading | None) -> int:
    """The age of a battery at its first reading. A counter that runs on from the replaced battery says nothing."""
    runs_on = predecessor is not None and 0 <= counter - predecessor.counter <= _MOST_HONEST_STEP
    return min(counter, 1) if runs_on or counter >= _LEAST_FAULTY_START else counter


def next_cycle(recent: Sequence[StoredReading], counter: int, time_s: float | None) -> int:
    """The age of a battery whose newest readings are `recent`, now that the sender counts `counter`."""
    newest = recent[-1]
    step = counter - newest.counter
    most = _most_step(newest.time_s, time_s)
    if len(recent) > 1 and offset(recent[-2]) != offset(newest):
        resumed_step = counter - recent[-2].counter
        if 0 < resumed_step <= most and not 0 <= step <= resumed_step:  # the fault lasted one reading
            return max(newest.cycle, recent[-2].cycle + resumed_step)
    if 0 <= step <= most:
        return newest.cycle + step
    # A counter that restarted has seen `counter` cycles since, but is believed only up to the usual step.
    return newest.cycle + (min(max(counter, 1), usual_step(recent)) if step < 0 else 1)


def disproves_leap(recent: Sequence[StoredReading], counter: int) -> bool:
    """Whether the newest reading leapt ahead and `counter` carries on from before it, as in 100, 101, 702, 103."""
    if len(recent) < 3:
        return False
    usual = usual_step(recent[:-1])
    return recent[-1].cycle - recent[-2].cycle > 10 * usual and follows(recent[-2].counter, counter, usual)


def follows(earlier: int, counter: int, usual: int) -> bool:
    """Whether `counter` is the one to expect after `earlier`, give or take a lost reading."""
    return 0 < counter - earlier <= 2 * usual


def usual_step(recent: Sequence[StoredReading]) -> int:
    return max(1, recent[-1].cycle - recent[-2].cycle) if len(recent) > 1 else 1


def offset(reading: StoredReading) -> int:
    return reading.cycle - reading.counter


def _most_step(earlier_s: float | None, now_s: float | None) -> float:
    elapsed_s = 0 if earlier_s is None or now_s is None else now_s - earlier_s
    return min(max(_MOST_HONEST_STEP, elapsed_s / _LEAST_CYCLE_S), _MOST_HONEST_STEP_AFTER_A_GAP)
