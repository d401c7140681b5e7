"""The time of day, on a machine that may boot without knowing it."""

import time
from datetime import UTC, datetime

from edge_rul.arguments import in_utc_if_naive

# No monitor ran before this, and a clock that has not been set starts in 1970, in 2000 or at its firmware's date.
EARLIEST_S = datetime(2024, 1, 1, tzinfo=UTC).timestamp()
_EARLIEST_SENT = datetime(1991, 1, 1, tzinfo=UTC)  # a sender may replay old records, but none from before lithium-ion


def unix_s() -> float | None:
    """None while the clock has not been set."""
    now_s = time.time()
    return now_s if now_s >= EARLIEST_S else None


def time_of(sent: datetime | None) -> datetime | None:
    """When a reading was taken: by its sender's clock if that was set, or else by ours if that is."""
    if sent and in_utc_if_naive(sent) >= _EARLIEST_SENT:
        return sent
    now_s = unix_s()
    return None if now_s is None else datetime.fromtimestamp(int(now_s), UTC)
