"""Who may connect, by the lists in `[mlat_clients]`."""

from collections.abc import Iterable
from dataclasses import replace
from ipaddress import ip_address

from wamstation.config.feeders import MlatClients, address_range, plain_uuid
from wamstation.inputs.limits import Refusal
from wamstation.inputs.mlat.handshake import Hello
from wamstation.settings import Site


class Admission:
    def __init__(self, section: MlatClients | None, reserved: Iterable[str]) -> None:
        """With no section nobody is admitted. `reserved` are the names of other receivers."""
        self.is_open = bool(section and section.allow_anyone)
        self.reserved = {name.casefold() for name in reserved}
        self._allowed = section.allow if section else []
        denied = section.deny if section else []
        self._denied_uuids = {uuid for entry in denied if (uuid := plain_uuid(entry))}
        self._denied_ranges = [addresses for entry in denied if (addresses := address_range(entry))]
        self._denied_names = {entry.casefold() for entry in denied}

    def check(self, hello: Hello, peer: str, name: str) -> None:
        """Raises Refusal unless this client may feed under this name."""
        if (
            hello.owner in self._denied_uuids
            or {hello.user.casefold(), hello.site.name.casefold(), name.casefold()} & self._denied_names
            or self._denies_address(peer)
        ):
            raise Refusal(f"The user {hello.user!r}, its UUID or its address is in the station's mlat_clients.deny.")
        if not (self.is_open or hello.is_on(self._allowed)):
            raise Refusal(f"Neither the user {hello.user!r} nor its UUID is in the station's mlat_clients.allow.")
        if name.casefold() in self.reserved:
            raise Refusal(f"Another receiver is named {name!r}. Choose another --user.")

    def site_of(self, hello: Hello, name: str) -> Site:
        return replace(hello.site, name=name, volunteer=not hello.is_on(self._allowed))

    def _denies_address(self, peer: str) -> bool:
        try:
            address = ip_address(peer)
        except ValueError:  # it hung up before its address could be read
            return bool(self._denied_ranges)
        return any(address in addresses for addresses in self._denied_ranges)
