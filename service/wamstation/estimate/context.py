"""What the parts of the estimator share, and none of them owns."""

from dataclasses import dataclass

from wamstation.base.roster import Roster
from wamstation.base.timebase import Timebase
from wamstation.decode.aircraft import Traffic
from wamstation.estimate.receivers.history import History
from wamstation.estimate.receivers.journal import Journal
from wamstation.ingest.intake import Intake
from wamstation.schedule.sieve import Sieve
from wamstation.settings import Tracking


@dataclass(frozen=True)
class Context:
    roster: Roster
    timebase: Timebase
    intake: Intake
    sieve: Sieve
    traffic: Traffic
    tracking: Tracking
    journal: Journal
    history: History
