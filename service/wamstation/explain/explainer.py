"""Decides what is said when."""

import math

import numpy as np

from wamstation.base.roster import Count, Roster
from wamstation.base.timebase import Timebase
from wamstation.correlate.sets import MessageSets
from wamstation.estimate.estimator import Estimator
from wamstation.explain import health
from wamstation.explain.receivers import Receivers
from wamstation.explain.reports import Reporter
from wamstation.explain.unlocated import Hearing
from wamstation.ingest.intake import Intake
from wamstation.messages import Update
from wamstation.schedule.scheduler import Scheduler
from wamstation.settings import Tracking
from wamstation.traffic.aircraft import Traffic

REPORT_EVERY_S = 1.0
STATUS_EVERY_S = 5.0


class Explainer:
    def __init__(
        self,
        roster: Roster,
        timebase: Timebase,
        intake: Intake,
        scheduler: Scheduler,
        traffic: Traffic,
        estimator: Estimator,
        tracking: Tracking,
    ) -> None:
        self._roster, self._scheduler, self._traffic, self._estimator = roster, scheduler, traffic, estimator
        self.reporter = Reporter(roster, traffic, estimator, tracking.max_r95_m)
        self.receivers = Receivers(roster, timebase, intake, estimator)
        self._hearing = Hearing(roster, estimator)
        self._report_s = self._status_s = -math.inf
        self._started_s = math.inf
        self._latency_s, self._shed = 0.0, 0

    def after_bin(self, sets: MessageSets, end_s: float, now_s: float, update: Update) -> None:
        self._latency_s = max(now_s - end_s, 0.0)
        if end_s >= self._report_s:
            self._report_s = (end_s // REPORT_EVERY_S + 1) * REPORT_EVERY_S
            update.tracks += self.reporter.report(end_s)
        self._hearing.note(sets, self.reporter.located)

    def after_advance(self, now_s: float, update: Update) -> None:
        self._started_s = min(self._started_s, now_s)
        update.events += self._estimator.journal.take_events()
        due = now_s >= self._status_s
        if due:
            self._status_s = (now_s // STATUS_EVERY_S + 1) * STATUS_EVERY_S
            self.receivers.faults.review(now_s)
        changed = self.receivers.changed(now_s)
        if due or changed:
            wanted = sorted(self._roster.sites) if due else changed
            update.receivers = self.receivers.statuses(wanted, self._scheduler.usual_delay_s, now_s)
        if due:
            shed, self._shed = self._shed, int(np.sum(self._roster.counts[:, Count.SHED]))
            update.unlocated = self._hearing.explain(self.reporter.located, now_s)
            update.health = health.assess(
                self._roster,
                self._traffic,
                self._estimator,
                self.receivers,
                update.receivers,
                len(self.reporter.located),
                health.Load(self._latency_s, self._shed > shed),
                now_s - self._started_s,
                now_s,
            )
