"""How the feeders are connected, for the outputs that list them."""

from collections.abc import Iterable
from uuid import UUID

from wamstation.inputs.mlat.client import Client
from wamstation.inputs.mlat.server import MlatServer
from wamstation.inputs.pushed import PushedServer
from wamstation.messages import FeederLink
from wamstation.ports import Service

_LONGEST_WORD = 40  # a client may send any text as its clock type or its version


def _client_link(client: Client) -> FeederLink:
    """In the words and the order of mlat-server."""
    hello = client.hello
    words = f"v{hello.version}", hello.clock_type, hello.client_version or "unknown", "tcp", hello.compression
    return FeederLink(
        " ".join(str(word)[:_LONGEST_WORD] for word in words), client.peer, client.peer_port, hello.uuid, hello.user
    )


def links_of(listeners: Iterable[Service]) -> dict[str, FeederLink]:
    links: dict[str, FeederLink] = {}
    for listener in listeners:
        if isinstance(listener, MlatServer):
            links |= {name: _client_link(client) for name, client in listener.feeders.items()}
        elif isinstance(listener, PushedServer):
            for name, feeder in listener.feeders.items():
                links[name] = FeederLink("beast tcp", feeder.peer, feeder.peer_port, str(UUID(feeder.uuid)))
    return links
