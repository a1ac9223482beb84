"""Joins the stages. It does no I/O and reads no clock, so the daemon and a replay give the same results."""

from collections.abc import Sequence

import numpy as np

from wamstation.base.roster import Count, Roster
from wamstation.base.timebase import NS_PER_S, Timebase
from wamstation.checkpoint import Checkpoint
from wamstation.correlate.copies import NOBODY, Copies
from wamstation.correlate.matching import match
from wamstation.correlate.sets import MessageSets
from wamstation.decode.aircraft import Traffic
from wamstation.decode.hold_out import HoldOut
from wamstation.estimate.context import Context
from wamstation.estimate.diagnosis import places
from wamstation.estimate.estimator import REPORT_EVERY_S, Estimator
from wamstation.estimate.joint.regions import MOST_CLOCKS
from wamstation.estimate.positions import error_budget
from wamstation.estimate.receivers.history import History
from wamstation.estimate.receivers.journal import Journal
from wamstation.estimate.result import Positions, Result
from wamstation.estimate.survey.learnt import Learnt
from wamstation.estimate.tracks.selection import LARGE_STATION
from wamstation.estimate.tracks.table import MOST_RECEIVERS
from wamstation.explain.emergencies import Emergencies
from wamstation.explain.explainer import Explainer
from wamstation.explain.reach import ReachInTurn
from wamstation.ingest import rehearsal
from wamstation.ingest.intake import Intake
from wamstation.ingest.ticks import FORMATS
from wamstation.messages import Update
from wamstation.schedule.late import lane
from wamstation.schedule.late.lane import LateLane
from wamstation.schedule.late.relay import WIDE_M, Relay
from wamstation.schedule.overload import Overload
from wamstation.schedule.scheduler import LONGEST_BIN_S, MAX_BACKLOG_S, Scheduler
from wamstation.schedule.shedding import thin
from wamstation.schedule.sieve import Sieve
from wamstation.settings import MAX_RECEIVERS, Site, Tracking

# An overloaded station cuts a bin that is this far past its deadline to a share that shrinks as the backlog grows.
BEHIND_S = 1.0
# Beside a wait as long as this, which is any mlat-client's, the time that a bin takes hardly counts.
SLOW_FEED_S = 0.45
# A receiver that has been silent for longer than this gives up its turn.
HEARD_WITHIN_S = 5.0


class Pipeline:
    """Give it bytes with `feed`, and call `advance` at `due_s`. Times are Unix seconds on a clock that never steps."""

    def __init__(
        self,
        tracking: Tracking,
        learnt: Learnt = (),
        checkpoint: Checkpoint | None = None,
        *,
        hold_out: HoldOut | None = None,
    ) -> None:
        """A `checkpoint` that is fresh at the first `advance` is resumed, for the receivers that are there by then."""
        self._tracking, self._checkpoint, self._hold_out = tracking, checkpoint, hold_out
        self.roster = Roster()
        self.timebase = timebase = Timebase(self.roster)
        self.intake = Intake(self.roster, timebase, tracking.deadline_s, tracking.mode_ac)
        self.sieve = Sieve(self.roster)
        self.scheduler = Scheduler(self.roster, timebase, tracking)
        self.copies = Copies(self.roster, self.intake)
        self.traffic = Traffic(self.roster, tracking.max_aircraft, hold_out)
        records = Journal(self.roster), History(timebase, self.traffic)
        context = Context(self.roster, timebase, self.intake, self.sieve, self.traffic, tracking, *records)
        self.estimator = Estimator(context, learnt)
        self.explainer = Explainer(self.roster, timebase, self.intake, self.scheduler, self.copies, self.traffic)
        self._result: Result | None = None  # None when something has changed since the last
        self._positions: Positions | None = None
        self._late, self._relay, self._emergencies = LateLane(self.roster, self._patient), Relay(), Emergencies()
        self._served = np.zeros(0, np.int64)  # the addresses that need no late feed
        self._overload, self._reach = Overload(), ReachInTurn(self.roster)
        self._removed: list[str] = []

    @property
    def due_s(self) -> float:
        """When `advance` next has work to do."""
        return self.scheduler.due_s

    def add_receiver(self, site: Site) -> None:
        """Add a receiver. One of the same name keeps all that is known of it, if this only corrects its site."""
        if (number := self.roster.numbers.get(site.name)) is not None:
            if self.roster.sites[number] == site:
                return
            self._result = None
            if self._has_same_clock(number, site) and self.estimator.surveyor.restate(number, site):
                return
            self.remove_receiver(site.name)
        number = self.roster.add(site)
        self.intake.open(number)
        self.copies.open(number)
        self.estimator.surveyor.open(number)
        self._result = None
        self._removed = [name for name in self._removed if name != site.name]

    def remove_receiver(self, name: str) -> None:
        if (number := self.roster.numbers.get(name)) is not None:
            self.roster.remove(number)
            self._late.remove_receiver(name)
            self._result = None
            self._removed.append(name)

    def set_connected(self, name: str, connected: bool) -> None:
        if (number := self.roster.numbers.get(name)) is not None:
            self.explainer.receivers.set_connected(number, connected)

    def feed(self, name: str, data: bytes, arrival_s: float) -> None:
        self.feed_chunks(name, data, (len(data),), (arrival_s,))

    def feed_chunks(self, name: str, data: bytes, sizes: Sequence[int], arrivals_s: Sequence[float]) -> None:
        """The same as a `feed` for each of several chunks, which are joined in `data`."""
        if (number := self.roster.numbers.get(name)) is not None:
            self.intake.push(number, data, sizes, arrivals_s)
            self._late.feed_chunks(name, data, sizes, arrivals_s)

    def advance(self, now_s: float) -> Update:
        """Read what has been fed, and process every bin that is ready."""
        if self._checkpoint and self._checkpoint.is_fresh(now_s):
            self.estimator.resume(self._checkpoint, round(now_s * NS_PER_S))
            self._result = None
        self._checkpoint = None
        self.explainer.note_lateness(now_s - self.due_s, now_s)
        self._overload.note(now_s - self.due_s, now_s)
        update, overloaded = self._read(now_s), self._overload.is_on(now_s)
        while self.scheduler.is_ready(self.intake.newest_ns, now_s):
            if overloaded:
                self.scheduler.stretch(LONGEST_BIN_S, now_s - self._tracking.deadline_s)
            self._process_bin(now_s, update)
            if self._gains_by_long_bins():
                self.scheduler.stretch(REPORT_EVERY_S)
        self.explainer.after_advance(self._current(update), overloaded, now_s, update)
        if update.health:
            update.reach = self._reach.next_few(self.estimator.surveyor.reach)
        if update.health and self._tracking.deadline_s < lane.DEADLINE_S:
            facts = self._current(update).receivers
            self._late.choose(facts.too_late_s, facts.network, self._relay.helped(), now_s)
        self._relay.merge(update, self._late.advance(now_s), now_s)
        update.events += self._emergencies.announce(update.tracks)
        return update

    def finish(self) -> Update:
        """There is no more input: process what is left, and end every track."""
        if not self.scheduler.end_ns:
            return Update()
        now_s = self.scheduler.end_s
        update = self._read(now_s)
        while len(self.scheduler) and self.scheduler.end_s < now_s + MAX_BACKLOG_S:
            self._process_bin(self.scheduler.end_s, update)
        self._current(update)
        return self.end_tracks(update)

    def end_tracks(self, update: Update) -> Update:
        """Add the last report of every track. This needs no estimator, so it can follow a failure of any stage."""
        update.tracks += self.explainer.reporter.end_all()
        self._relay.end_all(update)
        return update

    def learnt(self) -> Learnt:
        """What is known of the antennas, for a later pipeline to begin with."""
        return self.estimator.surveyor.learnt(self.scheduler.end_s)

    def checkpoint(self) -> Checkpoint:
        """The clocks and the tracks as of the last bin, for a later pipeline to resume."""
        return self._checkpoint or self.estimator.checkpoint()

    def surveyed(self, name: str) -> Site | None:
        """A receiver's site as the survey has corrected it, or None if it has not been placed."""
        return self.estimator.surveyor.surveyed(self.roster.numbers[name])

    def error_budget(self, track_id: int) -> dict[str, float] | None:
        """The parts of the radius of a track's latest report, as `replay --budget` prints them. None if it had none."""
        if self._positions is None or not len(row := np.flatnonzero(self._positions.track_id == track_id)):
            return None
        return error_budget(self._positions, int(row[0]), self.roster.antennas)

    def _has_same_clock(self, number: int, site: Site) -> bool:
        old, detected = self.roster.sites[number], dict(enumerate(FORMATS)).get(self.intake.clock[number])
        return site.beast_id == old.beast_id and site.clock in (old.clock, detected)

    def _gains_by_long_bins(self) -> bool:
        """A bin between two reports costs a third more, and makes them fresher only by the work that it does ahead."""
        large, slow = len(self.roster.sites) > LARGE_STATION, self.scheduler.usual_delay_s.max() > SLOW_FEED_S
        return bool(large and slow and self._served.size)

    def _patient(self) -> "Pipeline":
        """With no Mode A/C, since nothing would tell its tracks from the same aircraft's prompt ones."""
        changes = {"deadline_s": lane.DEADLINE_S, "mode_ac": False, "bin_s": max(self._tracking.bin_s, REPORT_EVERY_S)}
        hold_out = self._hold_out and HoldOut(self._hold_out.holds)
        return Pipeline(self._tracking.model_copy(update=changes), self.learnt(), hold_out=hold_out)

    def _read(self, now_s: float) -> Update:
        receptions, jumps = self.intake.read()
        for jump in jumps:
            self.scheduler.discard_receiver(jump.receiver)
            self.estimator.membership.note_jump(jump)
            self._result = None
        update, self._removed = Update(removed_receivers=self._removed), []
        inside = self._current(update).receivers.network >= 0
        timed = self.intake.newest_ns > (now_s - HEARD_WITHIN_S) * NS_PER_S
        self.sieve.turns.deal(timed & ~inside, inside, now_s)
        self.scheduler.add(self.sieve.sift(receptions, ~inside), self.intake.worst_delay_s, now_s)
        return update

    def _process_bin(self, now_s: float, update: Update) -> None:
        end_ns, before = self.scheduler.end_ns, self._current(update)
        end_s, network = end_ns / NS_PER_S, before.receivers.network
        span_s, (receptions, time_ns) = self.scheduler.span_s, self.scheduler.close()
        if not (kept := self.copies.screen(receptions, network, end_s)).all():
            receptions, time_ns = receptions.take(kept), time_ns[kept]
            self.estimator.membership.disown(np.flatnonzero(self.copies.original != NOBODY))
        matched = match(receptions, time_ns, end_ns, network, self.roster)
        self.scheduler.put_back(matched.next_bin)
        sets = self.traffic.decode(matched, network, end_s, np.append(before.tracks.address, before.tracks.key))
        overloaded = self._overload.is_on(now_s)
        sets = self._shed(sets, span_s, overloaded * (now_s - end_s - self._tracking.deadline_s))
        self._result = self.estimator.step(sets, end_ns, overloaded)
        update.events += self._result.events
        if (positions := self._result.positions) is not None:
            self._positions, self._served = positions, positions.address[positions.budget.r95_m() <= WIDE_M]
        self._late.demand.note(sets, self._served)
        self.explainer.after_bin(sets, self._result, end_s, now_s, update)

    def _current(self, update: Update) -> Result:
        """The estimator's result, brought up to date if need be. Its new events go into `update`."""
        if self._result is None:
            self._result = self.estimator.result()
            update.events += self._result.events
        return self._result

    def _shed(self, sets: MessageSets, span_s: float, overdue_s: float) -> MessageSets:
        budget = self._tracking.max_receptions_per_s * span_s
        if overdue_s > BEHIND_S and np.any(sets.sent.network >= 0):
            budget = min(budget, len(sets.heard) * BEHIND_S / overdue_s)
        if len(sets.heard) <= budget:
            return sets
        sets, shed = thin(sets, int(budget))
        self.roster.count(Count.SHED, shed)
        return sets


def warm_up(receivers: int = MAX_RECEIVERS, mode_ac: bool = True) -> None:
    """Compile the kernels, or load them from the cache, so that no bin of up to so many receivers has to wait."""
    places.warm_up()
    pipeline = Pipeline(Tracking(mode_ac=mode_ac))
    sites = rehearsal.sites(rehearsal.FEWEST if receivers < MOST_RECEIVERS else MOST_CLOCKS + 1)
    for site in sites:
        pipeline.add_receiver(site)
    for arrival_s, name, data in rehearsal.chunks(sites):
        pipeline.feed(name, data, arrival_s)
        pipeline.advance(arrival_s)
