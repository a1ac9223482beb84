"""Whose each name is. A feeder is remembered for a while after it leaves, and its UUID keeps the name that long."""

from collections.abc import Collection, Container, Iterator
from dataclasses import dataclass
from itertools import count

from wamstation.base.grid import cell_centre
from wamstation.config.fields import MAX_NAME_LENGTH
from wamstation.inputs.limits import RETRY_SOON_S, Refusal
from wamstation.inputs.mlat.client import Client
from wamstation.inputs.mlat.handshake import Hello

MAX_NAMES_OF_A_UUID = 4  # people run a second antenna, and try a third
DEAD_AFTER_S = 5.0  # a client with traffic sends several times a second, and waits longer than this to reconnect


@dataclass
class Holder:
    name: str
    hello: Hello
    peer: str
    client: Client | None
    """None once it has left."""
    left_s: float = 0.0
    sending: Collection[int] = ()
    """The aircraft that it was sending when it left."""

    def yields_to(self, newcomer: Client, now_s: float) -> bool:
        """With no UUID to go by, a connection is the newcomer's own if it is quiet, and from the same place."""
        if self.hello.owner:
            return self.hello.owner == newcomer.hello.owner
        if not self.client:
            return True
        old, new = self.hello, newcomer.hello
        same_place = self.peer == newcomer.peer and cell_centre(old.lat, old.lon) == cell_centre(new.lat, new.lon)
        return same_place and now_s - self.client.heard_s > DEAD_AFTER_S


class Names:
    """Names that differ only in case are one, as they are in some file systems."""

    def __init__(self) -> None:
        self._holders: dict[str, Holder] = {}

    def __len__(self) -> int:
        return len(self._holders)

    def __iter__(self) -> Iterator[Holder]:
        return iter(list(self._holders.values()))

    def holder(self, name: str) -> Holder | None:
        return self._holders.get(name.casefold())

    def choose(self, client: Client, may_suffix: bool, reserved: Container[str], now_s: float) -> str:
        """The name that this client gets. Its present holder, if there is one, has to make way."""
        wanted, owner = client.hello.site.name, client.hello.owner
        for held in self if owner else ():  # a suffix stays, although the plain name may have come free
            if held.hello.owner == owner and held.hello.site.name == wanted:
                return held.name
        holder = self.holder(wanted)
        if not holder or holder.yields_to(client, now_s):
            return wanted
        if not may_suffix:
            if holder.client:
                raise Refusal(f"A feeder named {wanted!r} is already connected.", RETRY_SOON_S)
            raise Refusal(f"The name {wanted!r} belongs to a feeder with another UUID. Choose another --user.")
        suffixed = (f"{wanted[: MAX_NAME_LENGTH - len(f'_{number}')]}_{number}" for number in count(2))
        return next(name for name in suffixed if name.casefold() not in reserved and self._is_for(name, client, now_s))

    def surplus(self, client: Client, name: str) -> Holder | None:
        """The absent feeder that this client's UUID gives up for this name, if it must. Raises Refusal if none is."""
        owner, replaced = client.hello.owner, self.holder(name)
        others = [held for held in self if owner and held.hello.owner == owner and held is not replaced]
        if len(others) < MAX_NAMES_OF_A_UUID:
            return None
        if absent := [held for held in others if not held.client]:
            return min(absent, key=lambda held: held.left_s)
        raise Refusal(f"Its UUID already feeds under {MAX_NAMES_OF_A_UUID} names, which is the most.")

    def least_missed(self) -> Holder | None:
        """The absent feeder to forget when the table is full: the longest gone, and one with no UUID before any."""
        absent = (held for held in self if not held.client)
        return min(absent, key=lambda held: (bool(held.hello.owner), held.left_s), default=None)

    def give(self, name: str, client: Client) -> None:
        self._holders[name.casefold()] = Holder(name, client.hello, client.peer, client)

    def recall(self, holder: Holder) -> None:
        self._holders[holder.name.casefold()] = holder

    def leave(self, name: str, sending: Collection[int], now_s: float) -> None:
        holder = self._holders[name.casefold()]
        holder.client, holder.left_s, holder.sending = None, now_s, sending

    def forget(self, name: str) -> None:
        del self._holders[name.casefold()]

    def _is_for(self, suffixed: str, client: Client, now_s: float) -> bool:
        """Free, or this client's from before. It is never taken from a feeder that asked for it by that name."""
        holder = self.holder(suffixed)
        return not holder or (holder.hello.site.name == client.hello.site.name and holder.yields_to(client, now_s))
