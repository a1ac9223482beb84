"""What is left to pyModeS: callsigns and squawks. Each distinct frame is decoded once."""

from functools import lru_cache

import pyModeS
from pyModeS import util


@lru_cache(maxsize=1 << 13)
def callsign(letters: int) -> str | None:
    """Squitters and Comm-B replies spell it in the same 48 bits. pyModeS is shown them as a reply."""
    text = pyModeS.decode(f"a000000020{letters:012x}000000").get("callsign")
    return text.strip("_ ") or None if isinstance(text, str) and "#" not in text else None


@lru_cache(maxsize=1 << 13)
def squawk(identity_code: int) -> str | None:
    return util.idcode(f"{5 << 51 | identity_code << 24:014x}")
