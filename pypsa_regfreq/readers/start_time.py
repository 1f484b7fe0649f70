"""The time at which a run starts, as the user types it."""

from datetime import UTC, datetime

from pypsa_regfreq.errors import InputError


def read_start(start: str | datetime, subject: str) -> datetime:
    """Return a time without a zone; one with an offset becomes UTC. `subject` begins the error."""
    # Only ISO dates, because 01/02/2030 could be either of two days.
    try:
        time = datetime.fromisoformat(str(start))
    except ValueError:
        example = "2030-07-01 or 2030-07-01T06:00"
        raise InputError(f"{subject} is not a time. Write it like {example}.") from None
    return time if time.tzinfo is None else time.astimezone(UTC).replace(tzinfo=None)
