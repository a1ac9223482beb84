import re
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator
from wamstation.base.runtime.errors import InputError
from wamstation.config.fields import Endpoint
from wamstation.config.load import load_with_feeds
from wamstation.config.schemas import schema

RECEIVER = (
    '[[receivers]]\nname = "Zürich"\nhost = "127.0.0.1"\nlat = 47.37\nlon = 8.54\nheight_m = 460\nclock = "gps"\n'
)
SECRET = "hunter2"


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "station.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_with_feeds(path, warn=lambda _: None)

    return load


def test_all_but_the_receivers_has_a_default(load):
    config = load(RECEIVER)
    assert config.station == "main"
    assert config.receivers[0].endpoint == Endpoint("127.0.0.1", 30005)
    assert (config.broker_settings().host, config.broker_settings().broker_port) == ("127.0.0.1", 1883)
    assert (config.mqtt, config.web, config.asterix, config.mlat_clients) == (None, None, None, None)


@pytest.mark.parametrize(
    "content",
    [
        *(RECEIVER.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        RECEIVER.replace("\n", "\r\n\r\n"),
        RECEIVER.replace("receivers", "Receivers").replace("lat", "LAT").replace("gps", "GPS"),
    ],
    ids=["mark", "UTF-16", "UTF-16 with no mark", "code page", "CRLF", "case"],
)
def test_every_form_gives_the_same_configuration(load, content):
    assert load(content) == load(RECEIVER)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "names no feed"),
        (RECEIVER.replace("47.37", "47,37"), "line 4, column 9: .*Write decimals with a point"),
        (RECEIVER.replace('"gps"', "“gps”"), "line 7.*straight quotation marks"),
        ("Our station\n" + RECEIVER, "line 1.*a comment that starts with #"),
        (RECEIVER.replace("[[receivers]]", "[receivers]"), r"write \[\[receivers\]\]"),
        (RECEIVER.replace("47.37", "151.2"), r"receivers\[0\].lat is 151.2, outside -90..90. Are lat and lon swapped"),
        (RECEIVER.replace("47.37", "true"), "lat is true, where a number is needed"),
        (RECEIVER.replace("height_m", "height"), r"receivers\[0\].height is not a known key. Did you mean height_m"),
        (RECEIVER.replace("height_m", "alt"), "alt is not a known key. Did you mean height_m, .* or height_msl_m"),
        (RECEIVER.replace("460", "460 m"), "line 6.*A value with a unit goes in quotation marks"),
        (RECEIVER.replace("47.37", '"47°22\'12"N"'), "line 4.*Write it in quotation marks, as in"),
        (RECEIVER.replace("460", '"1,234 m"'), "height_m is '1,234 m', which may mean 1234 m or 1.234 m"),
        (RECEIVER.replace("0.1", "0.1:4000") + "port = 4001\n", "has port 4000 in host, and another in port"),
        (RECEIVER.replace("0.1", "0.1:99999"), "port is 99999"),
        (RECEIVER + "LAT = 3\n", "lat is given twice"),
        (RECEIVER + 'station = "north"\n', "station belongs at the top of the file"),
        (RECEIVER + "[mqqt]\n", "mqqt is not a known key. Did you mean mqtt"),
        (RECEIVER + "[tracking]\nbin_s = 11\n", "tracking.bin_s is 11, but should be less than or equal to 10"),
        (RECEIVER + '[web]\nlisten = "localhost"\n', "web.listen is 'localhost', not an address"),
        (RECEIVER + "[mqtt]\n[broker]\n", "does not run beside"),
        (RECEIVER + '[mqtt]\nca_file = "station.toml"\n', "station.toml: expected PEM certificates"),
        (RECEIVER * 2, r"receivers\[1\] repeats the name"),
        (RECEIVER + RECEIVER.replace("Zürich", "twin"), "reads 127.0.0.1:30005, as 'Zürich' does"),
        ('station = "a/b"\n' + RECEIVER, "station is 'a/b', which is not safe"),
        ("a = " + "[" * 5000, "nested too deeply"),
    ],
    ids=lambda value: value[-25:],
)
def test_a_mistake_is_named_with_its_file_and_key(load, content, message):
    with pytest.raises(InputError, match=f"station.toml: .*{message}"):
        load(content)


def test_values_may_be_text_as_people_type_it(load):
    typed = RECEIVER.replace("47.37", '"47°22\'12\\"N"').replace("8.54", '"8.54 E"').replace("460", '"1509 ft"')
    receiver = load(typed.replace("127.0.0.1", "[::1]:4000") + 'site_accuracy_m = "10 ft"\n').receivers[0]
    assert (receiver.lat, receiver.lon, receiver.height_m) == pytest.approx((47.37, 8.54, 459.9432))
    assert (receiver.endpoint, receiver.accuracy_m) == (Endpoint("::1", 4000), 3.048)


def test_a_height_above_sea_level_is_converted_for_pushed_receivers_too(load):
    place = "lat = -23.617446\nlon = 133.874712\nheight_msl_m = 600\n"
    dialled, pushed = f'[[receivers]]\nname = "a"\nhost = "a"\n{place}', f'name = "b"\nuuid = "{"1" * 32}"\n{place}'
    config = load(f"{dialled}[pushed_beast]\nlisten = 4000\n[[pushed_beast.receivers]]\n{pushed}")
    for entry in config.receivers[0], config.pushed_beast.receivers[0].entry:
        assert entry.site.height_m == pytest.approx(615.87, abs=0.1)


@pytest.mark.parametrize("wrong", [("47.37", "147"), ("460", '"high"'), ("460", "nan"), ("lon = 8.54", "")])
def test_a_height_that_cannot_be_converted_is_one_mistake(load, wrong):
    with pytest.raises(InputError) as refusal:
        load(RECEIVER.replace("height_m", "height_msl_m").replace(*wrong))
    assert len(str(refusal.value).splitlines()) == 1


def test_the_schema_takes_text_and_either_height():
    validator, block = Draft202012Validator(schema("config")), {"name": "a", "host": "a:1", "lat": "50N", "lon": 8}
    heights = {"height_m": "394 ft"}, {"height_msl_m": 120}, {}
    assert [validator.is_valid({"receivers": [block | each]}) for each in heights] == [True, True, False]


def test_all_mistakes_are_named_at_once(load):
    with pytest.raises(InputError) as refusal:
        load(RECEIVER.replace("8.54", "400").replace("460", '"high"') + "[mqtt]\nport = 0\n")
    assert len(str(refusal.value).splitlines()) == 3


@pytest.mark.parametrize(
    "line",
    [
        f'[mqtt]\npassword = "{SECRET}"',
        f"[mqtt]\npassword = {SECRET}",
        f'[mqtt]\nuser = "a"\npassword_env = "{SECRET}"',
        f'[mqtt]\nuser = "a"\npassword_file = "{SECRET}"',
        f'[mqtt]\nhost = "mqtt://a:{SECRET}@localhost"',
        f'[mlat_clients]\nlisten = 31090\nallow = "{SECRET}"',
    ],
)
def test_a_misplaced_secret_is_not_repeated(load, line):
    with pytest.raises(InputError) as refusal:
        load(RECEIVER + line)
    assert SECRET not in str(refusal.value)


def test_a_receiver_list_beside_the_file_joins_the_receivers(load, tmp_path):
    (tmp_path / "more.csv").write_text("name;lat;lon;height_m;host;port\nbern;46,9;7,4;590;::1;4000\n")
    config = load('receivers_file = "more.csv"\n' + RECEIVER)
    assert [(r.name, str(r.endpoint)) for r in config.receivers] == [
        ("Zürich", "127.0.0.1:30005"),
        ("bern", "[::1]:4000"),
    ]


def test_the_example_is_right_as_it_stands_and_with_every_setting_on(load, tmp_path, monkeypatch):
    folder = Path(__file__).parents[2] / "config"
    example = (folder / "station.toml").read_text()
    assert len(load(example).receivers) == 1
    monkeypatch.setenv("STATION_PASSWORD", SECRET)
    (tmp_path / "receivers.csv").write_bytes((folder / "receivers.csv").read_bytes())
    assert load(re.sub(r"^#(?=\S)", "", example, flags=re.MULTILINE)).mqtt.password() == SECRET
