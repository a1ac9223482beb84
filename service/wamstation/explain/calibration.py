"""Whether the calibration is known to be right, and what would settle it."""

from dataclasses import dataclass, field

import numpy as np

from wamstation.base.arrays import Bools
from wamstation.base.roster import Roster
from wamstation.estimate.result import ReceiverFacts
from wamstation.messages import CalibrationState

# Where fewer of the receivers than this are in question, the rest outvote them.
OUTVOTED_SHARE = 0.1
MOST_NAMES, MOST_LISTED = 5, 100


@dataclass(frozen=True)
class Standing:
    state: CalibrationState | None = None
    sites_to_check: list[str] = field(default_factory=list)
    text: str = ""


def standing(roster: Roster, facts: ReceiverFacts) -> Standing:
    synchronised = facts.network >= 0
    enough = OUTVOTED_SHARE * np.count_nonzero(synchronised)

    def names(wanted: Bools) -> list[str]:
        return sorted(site.name for number, site in roster.sites.items() if wanted[number])[:MOST_LISTED]

    if np.count_nonzero(facts.contested | facts.suspect) > enough:
        suspects = names(facts.suspect)
        if (facts.contested & synchronised).any():
            why = "most ADS-B fits other clocks or sites than ours, so none is called false"
        elif facts.contested.any():
            why = "several fit the traffic, so no position is given by any"
        else:
            why = "a site is likely to be wrong, and the radii allow for that"
        return Standing("contested", suspects, f"the calibration is in doubt: {why}. {_remedy(suspects)}")
    if np.count_nonzero(untested := facts.untested & synchronised) > enough:
        why = "the traffic could not yet have shown a wrong site, and the radii allow for that"
        return Standing("untested", names(untested), f"the calibration is untested: {why}. {_remedy(names(untested))}")
    return Standing("tested" if synchronised.any() else None)


def some(names: list[str]) -> str:
    more = f" and {len(names) - MOST_NAMES} more" if len(names) > MOST_NAMES else ""
    return ", ".join(names[:MOST_NAMES]) + more


def _remedy(names: list[str]) -> str:
    receiver = "one more receiver, well away from the others"
    if not names:
        return f"More traffic would settle it, or {receiver}"
    return f"To settle it, check the coordinates of {some(names)} and set `surveyed = true`, or add {receiver}"
