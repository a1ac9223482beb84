"""What one look at a receiver has found, and what follows from it."""

from dataclasses import dataclass
from functools import cached_property

from wamstation.correlate.alignment import PEAK_WIDTH_S
from wamstation.estimate.diagnosis.comparison import Cause, Comparison, Explanation
from wamstation.estimate.diagnosis.places import SHOWN_SIGMAS

# A clock that steps this often cannot be followed: finding it again takes about two seconds.
MOST_STEPS_PER_S = 0.4
# Stamps that are coarser than this have over 300 m of noise, and are of no use.
MOST_TICK_NS = 3500.0
# One aircraft may be wrong itself, so a sector needs this many on each side of its edge.
LEAST_AIRCRAFT = 2


@dataclass(frozen=True)
class Finding:
    """The stamps are judged first, since a path is only as good as they are."""

    time_s: float
    stamps: Comparison
    places: Comparison | None = None
    checked: bool = False  # the other receivers mostly had a site to spare, so it is not they that are wrong

    @cached_property
    def _is_of_places(self) -> bool:
        """Whether the cause lies in the paths. A wrong site needs no check, since the survey must find it too."""
        if self.places is None:
            return False
        found = self.places.verdict()
        # While a wrong site is in play the survey corrects for one, and nothing else is named.
        undecided = found.cause == "unknown" and "site" in self.places.in_play()
        undecided |= found.figures.get("aircraft", LEAST_AIRCRAFT) < LEAST_AIRCRAFT
        return found.cause == "site" or (self.checked and found.cause != "sound" and not undecided)

    @cached_property
    def _verdict(self) -> Explanation:
        return (self.places if self.places and self._is_of_places else self.stamps).verdict()

    @property
    def cause(self) -> Cause:
        return self._verdict.cause

    @property
    def figures(self) -> dict[str, float]:
        return self._verdict.figures

    @property
    def steps(self) -> float:
        return self.figures["count"] if self.cause == "steps" else 0.0

    @property
    def is_fault(self) -> bool:
        return self.cause != "sound" or self.stamps.verdict().cause != "sound"

    @property
    def spoils_paths(self) -> bool:
        found = self.stamps.verdict()
        if found.cause == "coarse_stamps":
            return found.figures["tick_ns"] > MOST_TICK_NS
        return found.cause not in ("sound", "noise", "late_frames")

    @property
    def bars(self) -> bool:
        """Whether its clock is of no use."""
        if self.cause == "steps":
            return self.steps > max(MOST_STEPS_PER_S * self.figures["span_s"], 2)
        if self.cause == "two_clocks":  # the frames of one that is further off match nobody's, and do no harm
            return self.figures["apart_s"] < PEAK_WIDTH_S
        return self.spoils_paths and self.cause != "long_frames"

    @property
    def allows_site(self) -> bool:
        """Whether nothing but the antenna's place could explain its paths, should the survey find that to be wrong."""
        return not self.spoils_paths and (self.places is None or self.places.in_play() <= {"sound", "site"})

    @property
    def bears_out(self) -> tuple[bool, bool]:
        """Whether it shows the stated position to be wrong, and the stated height, with no other explanation.

        A look that cannot see the wrong site could not have told it from a reflection either.
        """
        if self.places is None or not self.allows_site:
            return False, False
        site = next((each.figures for each in self.places.ranked if each.cause == "site"), {})
        return site.get("level_sigmas", 0.0) > SHOWN_SIGMAS, site.get("up_sigmas", 0.0) > SHOWN_SIGMAS

    @property
    def site_elsewhere(self) -> dict[str, float] | None:
        """The figures of another site, if that explains its paths best."""
        if self.places is None or self.places.ranked[0].cause != "site" or "sound" in self.places.in_play():
            return None
        return self.places.ranked[0].figures

    def repeats(self, before: "Finding | None") -> bool:
        return before is not None and (self.cause, self.stamps.verdict().cause) == (
            before.cause,
            before.stamps.verdict().cause,
        )

    @property
    def is_evident(self) -> bool:
        """Whether one look is enough. Noise, outliers and a misfit have no shape: a passing upset looks the same."""
        return self.cause != "unknown" and self.stamps.verdict().cause in (
            "sound",
            "long_frames",
            "steps",
            "coarse_stamps",
        )

    def evidence(self) -> dict[str, float]:
        """Of the comparison that gave the cause."""
        comparison = self.places if self.places and self._is_of_places else self.stamps
        return {
            cause: round(float(cost), 1)
            for cause, cost in sorted(comparison.behind().items(), key=lambda each: each[1])
        }
