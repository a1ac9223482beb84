import pytest
from wamstation.ingest.beast import encode
from wamstation.inputs.mlat.frames import Translator

EVEN, ODD = "8d40621d58c382d690c8ac2863a7", "8d40621d58c386435cc412692ad6"


def test_a_pair_gives_only_its_newer_frame_and_only_once():
    translator = Translator(12e6, None)
    pairs = [(100, 200), (300, 200), (300, 200), (300, 400)]
    sent = [translator.pair({"et": even, "em": EVEN, "ot": odd, "om": ODD}) for even, odd in pairs]
    assert sent == [
        encode(200, bytes.fromhex(ODD)),
        encode(300, bytes.fromhex(EVEN)),
        b"",
        encode(400, bytes.fromhex(ODD)),
    ]


@pytest.mark.parametrize(
    "hz, epoch, ticks, stamp",
    [
        (20e6, None, 123, 123),
        (12e6, None, (1 << 48) + 5, 5),
        (24e6, None, 24_000_000, 20_000_000),
        (1e9, None, 7 * 10**9 + 5, 7 << 30 | 120_005),
        (1e9, "utc_midnight", 7 * 10**9 + 5, 7 << 30 | 120_005),
        (1e9, "utc_midnight", 86_400 * 10**9 - 20_000, 100_000),
    ],
)
def test_stamps_take_a_beast_format(hz, epoch, ticks, stamp):
    assert Translator(hz, epoch).single({"t": ticks, "m": EVEN}) == encode(stamp, bytes.fromhex(EVEN))
