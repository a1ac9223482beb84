"""Divides the antennas into patches of neighbours, so that the survey's cost grows only with their number."""

from collections.abc import Callable

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints
from wamstation.base.columns import column
from wamstation.base.geodesy import length, to_ecef
from wamstation.base.neighbours import groups
from wamstation.base.roster import PerReceiver, Roster
from wamstation.estimate.survey.learnt import Learnt, LearntAntenna
from wamstation.estimate.survey.patch import Patch
from wamstation.settings import MAX_RECEIVERS, Site, Tracking

# Half as many already check each other well, and a patch's cost is cubic in them.
MOST_ANTENNAS = 20
# Further than this from all of a patch, an antenna shares no aircraft with it.
REACH_M = 600_000.0
# So many patches are fitted to one window. In a larger network they take turns.
PATCHES_A_WINDOW = 20
# A remembered feeder may be away for a holiday.
ABSENT_FOR_S, MOST_ABSENT = 21 * 86_400.0, MAX_RECEIVERS


class Atlas(PerReceiver):
    _enrolled: Bools = column(False)

    def __init__(self, roster: Roster, tracking: Tracking, learnt: Learnt) -> None:
        super().__init__(roster)
        self._tracking = tracking
        self.patches = [Patch.recall(each, tracking) for each in learnt]
        self.absent = {antenna.site.name: antenna for each in learnt for antenna in each.antennas}

    def learnt(self, present: Callable[[int], LearntAntenna], now_s: float) -> Learnt:
        """All that is worth keeping. An antenna that has been absent for long is forgotten first."""
        self._forget({name for name, antenna in self.absent.items() if antenna.listed_s < now_s - ABSENT_FOR_S})

        def antenna(site: Site, number: int) -> LearntAntenna:
            return self.absent[site.name] if number < 0 else present(number)

        return tuple(patch.learnt(tuple(map(antenna, patch.sites, patch.numbers.tolist()))) for patch in self.patches)

    def due(self, patches: list[Patch], overloaded: bool, at_s: float) -> list[Patch]:
        """Those of these that want the window which closes at this time. While overloaded, only new ones do."""
        return [p for p in patches if p.wants_window(at_s, len(self.patches)) and not (overloaded and p.observed_s)]

    def next_in_turn(self, overloaded: bool, at_s: float) -> list[Patch]:
        return sorted(self.due(self.patches, overloaded, at_s), key=lambda patch: patch.fitted_s)[:PATCHES_A_WINDOW]

    def scatter_m2(self) -> Floats:
        """The variance that each receiver's paths have apart from its terms and the white noise."""
        scatter_m2 = np.zeros(self.rows + 1)
        for patch in self.patches:
            scatter_m2[patch.numbers] = patch.scatter_m2 + patch.unsettled_m2
        return scatter_m2[:-1]

    def is_enrolled(self, receiver: int) -> bool:
        return bool(self._enrolled[receiver])

    def find(self, receiver: int) -> tuple[Patch, int]:
        """An enrolled receiver's patch, and its column there."""
        patch = next(each for each in self.patches if receiver in each.numbers.tolist())
        return patch, patch.numbers.tolist().index(receiver)

    def recognise(self, receiver: int) -> Patch | None:
        """Give a new receiver its remembered place in a patch, unless it is now said to stand elsewhere."""
        site = self._roster.sites[receiver]
        for patch in self.patches if site.name in self.absent else ():
            for index, known in enumerate(patch.sites):
                if known.name != site.name:
                    continue
                # To be known again in the open would tell a stranger that he has guessed a private site.
                exposed = known.private and not site.private
                if exposed or (known.lat, known.lon, known.height_m) != (site.lat, site.lon, site.height_m):
                    self.drop(patch, np.array([index]))
                    return None
                patch.sites[index], patch.numbers[index], self._enrolled[receiver] = site, receiver, True
                return patch
        return None

    def enrol(self, wanted: Bools, with_neighbours: bool = False) -> list[Patch]:
        """Put each wanted receiver that has no patch into the nearest. Returns the patches that are new."""
        if not len(newcomers := np.flatnonzero(wanted & ~self._enrolled)):
            return []
        if with_neighbours:
            others = np.setdiff1d(list(self._roster.sites), np.flatnonzero(self._enrolled))
            newcomers = self._roster.with_neighbours(newcomers, others)
        self._enrolled[newcomers] = True
        old, joining = list(self.patches), dict[Patch, list[int]]()
        owners = [patch for patch in old for _ in patch.sites]
        every = _places(
            [*(site for patch in old for site in patch.sites), *(self._roster.sites[n] for n in newcomers.tolist())]
        )
        for receiver in newcomers.tolist():
            distance_m = np.append(length(every[: len(owners)] - every[len(owners)]), REACH_M)
            nearest = int(distance_m.argmin())
            owners.append(owners[nearest] if nearest < len(owners) else Patch(self._tracking))
            joining.setdefault(owners[-1], []).append(receiver)
        places = {patch: every[[owner is patch for owner in owners]] for patch in joining}
        self.patches = [patch for patch in old if patch not in joining]
        for patch, receivers in joining.items():
            for part in groups(places[patch], MOST_ANTENNAS):
                numbers = [receivers[index - len(patch)] for index in part[part >= len(patch)]]
                grown = patch.recast(part[part < len(patch)], [self._roster.sites[number] for number in numbers])
                grown.numbers[len(grown) - len(numbers) :] = numbers
                grown.weigh()
                self.patches.append(grown)
        return [patch for patch in self.patches if patch not in old]

    def leave(self, receiver: int, antenna: LearntAntenna) -> None:
        """A receiver is being removed. Its column waits for its return, if anything is known of it."""
        if not self._enrolled[receiver]:
            return
        patch, index = self.find(receiver)
        if not patch.has_evidence()[index]:
            self.drop(patch, np.array([index]))
            return
        if len(self.absent) >= MOST_ABSENT:
            self._forget({min(self.absent, key=lambda name: self.absent[name].listed_s)})
            patch, index = self.find(receiver)
        patch.numbers[index], self.absent[antenna.site.name] = -1, antenna

    def _forget(self, names: set[str]) -> None:
        for patch in list(self.patches):
            if columns := [index for index, site in enumerate(patch.sites) if site.name in names]:
                self.drop(patch, np.array(columns))

    def drop(self, patch: Patch, columns: Ints) -> None:
        self.patches.remove(patch)
        for index in columns.tolist():
            self.absent.pop(patch.sites[index].name, None)
        if len(columns) < len(patch):
            self.patches.append(patch.recast(np.setdiff1d(np.arange(len(patch)), columns)))
            self.patches[-1].weigh()


def _places(sites: list[Site]) -> Floats:
    return to_ecef([site.lat for site in sites], [site.lon for site in sites], 0.0)
