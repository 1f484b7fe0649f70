"""Sizes beyond which input is refused. docs/formats.md lists them."""

from pypsa_regfreq.errors import InputError

REGIONS = 128
REGIONS_TO_FIT = 32
CONTINGENCIES = 256
SERVICES = 8
COEFFICIENT_ROWS = 100_000
BRANCHES = 51
LOOK_AHEAD = 336
SERIES_ROWS = 2_000_000
NESTING = 16
SPEC_BYTES = 2**20
COEFFICIENT_BYTES = 64 * 2**20
SERIES_BYTES = 256 * 2**20
NETWORK_BYTES = 8 * 2**30


def require_at_most(count: int, limit: int, what: str, fix: str) -> None:
    """Refuse a count above its limit."""
    if count > limit:
        raise InputError(f"{count:,} {what} are more than the limit of {limit:,}. {fix}")
