"""Decides what is said when."""

import math

import numpy as np

from wamstation.base.roster import Count, Roster
from wamstation.base.timebase import Timebase
from wamstation.correlate.copies import Copies
from wamstation.correlate.sets import MessageSets
from wamstation.decode.aircraft import Traffic
from wamstation.estimate.result import Result
from wamstation.explain import health
from wamstation.explain.coverage import Coverage
from wamstation.explain.receivers import Receivers
from wamstation.explain.reports import Reporter
from wamstation.explain.unlocated import Hearing
from wamstation.ingest.intake import Intake
from wamstation.messages import Update
from wamstation.schedule.scheduler import Scheduler

STATUS_EVERY_S = 5.0


class Explainer:
    def __init__(
        self, roster: Roster, timebase: Timebase, intake: Intake, scheduler: Scheduler, copies: Copies, traffic: Traffic
    ) -> None:
        self._roster, self._scheduler, self._traffic = roster, scheduler, traffic
        self.reporter = Reporter(roster, traffic)
        self.receivers = Receivers(roster, timebase, intake, copies)
        self._hearing, self._coverage = Hearing(roster), Coverage()
        self._status_s = -math.inf
        self._started_s = math.inf
        self._latency_s, self._shed = 0.0, 0

    def note_lateness(self, overdue_s: float, now_s: float) -> None:
        """The pipeline is being run this long after it was due."""
        if math.isfinite(overdue_s):
            self.receivers.faults.hold_ups.note_own(overdue_s, now_s)

    def after_bin(self, sets: MessageSets, result: Result, end_s: float, now_s: float, update: Update) -> None:
        self._latency_s = max(now_s - end_s, 0.0)
        if result.positions is not None:
            self.reporter.report(result.positions, np.append(result.tracks.track_id, result.mode_ac_ids), end_s, update)
        self._hearing.note(sets, self.reporter.located)
        self.receivers.peers.note(sets, end_s)

    def after_advance(self, result: Result, overloaded: bool, now_s: float, update: Update) -> None:
        self._started_s = min(self._started_s, now_s)
        due = now_s >= self._status_s
        if due:
            self._status_s = (now_s // STATUS_EVERY_S + 1) * STATUS_EVERY_S
            self.receivers.faults.review(result, now_s)
        changed = self.receivers.changed(result, now_s)
        if due or changed:
            wanted = sorted(self._roster.sites) if due else changed
            update.receivers = self.receivers.statuses(result, wanted, self._scheduler.usual_delay_s, now_s)
        if due:
            shed, self._shed = self._shed, int(np.sum(self._roster.counts[:, Count.SHED]))
            update.unlocated = self._hearing.explain(
                result, self.reporter.located, self._traffic.take_set_aside(), now_s
            )
            update.health = health.assess(
                self._roster,
                self._traffic,
                result,
                self.receivers,
                update.receivers,
                self.reporter,
                self._coverage,
                health.Load(
                    self._latency_s, self._shed > shed, overloaded, self.receivers.faults.hold_ups.reason(now_s)
                ),
                now_s - self._started_s,
                now_s,
            )
