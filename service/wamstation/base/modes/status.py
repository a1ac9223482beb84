"""The ADS-B message that holds an aircraft's squawk and its emergency, or its advisory."""

from wamstation.messages import Emergency

STATUS_TYPE, EMERGENCY_SUBTYPE, ADVISORY_SUBTYPE = 28, 1, 2
# By the value of its three bits. The last is reserved.
EMERGENCY_STATES: tuple[Emergency | None, ...] = (
    None,
    "general",
    "medical",
    "minimum_fuel",
    "no_communications",
    "unlawful_interference",
    "downed",
    None,
)
