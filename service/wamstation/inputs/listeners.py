"""From the configuration to the listeners for feeders that connect in."""

from collections.abc import Iterable

from wamstation.checkpoint import KeptFeeder
from wamstation.config.feeders import FeederSections
from wamstation.inputs.listener import Listener
from wamstation.inputs.mlat.server import MlatServer
from wamstation.inputs.pushed import PushedServer
from wamstation.ports import FeedSink, Service


def build_listeners(sections: FeederSections, sink: FeedSink, kept: Iterable[KeptFeeder] = ()) -> list[Service]:
    listeners: list[Service] = []
    if sections.pushed_beast:
        listeners.append(PushedServer(sections.pushed_beast, sink))
    if sections.mlat_clients:
        listeners.append(MlatServer(sections.mlat_clients, sink, reserved=_pushed_names(sections), kept=kept))
    return listeners


def kept_feeders(listeners: Iterable[Service]) -> list[KeptFeeder]:
    return [feeder for listener in listeners if isinstance(listener, MlatServer) for feeder in listener.kept()]


def reload_listeners(listeners: Iterable[Service], sections: FeederSections) -> None:
    """Apply new lists of who is admitted. A listener whose section has gone admits nobody until a restart."""
    running = [listener for listener in listeners if isinstance(listener, Listener)]
    for listener in running:  # first, so that a name is given up before a pushed receiver takes it
        if isinstance(listener, MlatServer):
            listener.reload(sections.mlat_clients, reserved=_pushed_names(sections))
    for listener in running:
        if isinstance(listener, PushedServer):
            listener.reload(sections.pushed_beast)


def _pushed_names(sections: FeederSections) -> list[str]:
    return [receiver.name for receiver in sections.pushed_beast.receivers] if sections.pushed_beast else []
