"""The client's side of the protocol."""

import asyncio
import json
import zlib

from tests.support import PATIENCE_S

HELLO = {
    "version": 3,
    "user": "alice",
    "uuid": None,
    "lat": 50.0,
    "lon": 8.0,
    "alt": 100.0,
    "compress": ["none"],
    "clock_type": "dump1090",
    "clock_frequency": 12_000_000,
    "clock_epoch": None,
    "return_results": True,
    "return_stats": True,
    "udp_transport": 2,
}


def lines(*messages):
    return b"".join(m if isinstance(m, bytes) else json.dumps(m).encode() + b"\n" for m in messages)


def packet(deflater, text):
    body = (deflater.compress(text) + deflater.flush(zlib.Z_SYNC_FLUSH))[:-4]
    return len(body).to_bytes(2) + body


class Speaker:
    @classmethod
    async def join(cls, dial, before=b"", **hello):
        self = cls()
        self.reader, self.writer = await dial(before + lines(HELLO | hello))
        self.welcome = json.loads(await self.reader.readline())
        self._deflater, self._inflater, self._unread = zlib.compressobj(1), zlib.decompressobj(), []
        return self

    def send(self, *messages):
        text = lines(*messages)
        self.writer.write(text if self.welcome["compress"] == "none" else packet(self._deflater, text))

    async def next(self, key):
        """The value of the next message with this key and something in it."""
        async with asyncio.timeout(PATIENCE_S):
            while True:
                while self._unread:
                    if value := json.loads(self._unread.pop(0)).get(key):
                        return value
                if self.welcome["compress"] == "zlib2":
                    body = await self.reader.readexactly(int.from_bytes(await self.reader.readexactly(2)))
                    self._unread = self._inflater.decompress(body + b"\0\0\xff\xff").splitlines()
                else:
                    self._unread = [await self.reader.readuntil()]
