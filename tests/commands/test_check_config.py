import json

import pytest
from wamstation.cli import COMMANDS, main

FEEDERS = '[mlat_clients]\nlisten = 31090\nallow = ["my-secret"]\n'


@pytest.mark.parametrize(
    ("name", "content", "code", "words"),
    [
        ("station.toml", FEEDERS, 0, "no mistakes"),
        ("station.toml", FEEDERS + "listne = 1\n", 2, "mlat_clients.listne is not a known key. Did you mean listen?"),
        ("station.toml", 'receivers_file = "~no-such-user/r.csv"', 2, "receivers_file starts with '~no-such-user'"),
        ("station.toml", 'receivers_file = "a\\u0000"', 2, "receivers_file holds a NUL"),
        ("merge.toml", 'station = "all"\n[mqtt]\n[merge]\nstations = ["north", "south"]\n', 0, "no mistakes"),
        ("list.CSV", "name,lat,lon,height_m\na,50,8,100\n", 0, "no mistakes in 1 receiver. It has no host column"),
    ],
)
def test_it_exits_0_or_2(tmp_path, capsys, name, content, code, words):
    (tmp_path / name).write_text(content)
    assert main(["check-config", str(tmp_path / name)]) == code
    assert f"{tmp_path / name}: {words}" in capsys.readouterr()[bool(code)]


@pytest.mark.parametrize(
    ("rows", "code"),
    [
        ("host,port\na,50,8,100,a.example:4000,", 0),
        ("Host:Port\na,50,8,100,a.example:4000", 0),
        ("host,port\na,50,8,100,a.example,99999", 2),
        ("host,port\na,50,8,100,,4000", 2),
        ("host,port\na,50,8,100,http://a.example,", 2),
        ("host,port\na,50,8,100,a.example,4000\nb,50.2,8,100,a.example:4000,", 2),
        ("host,host\na,50,8,100,a.example,b.example", 2),
        ("port\na,50,8,100,4000", 2),
    ],
)
def test_a_list_is_judged_as_the_station_would(tmp_path, capsys, rows, code):
    (tmp_path / "list.csv").write_text(f"name,lat,lon,height_m,{rows}\n")
    (tmp_path / "station.toml").write_text('receivers_file = "list.csv"')
    said = []
    for name in "list.csv", "station.toml":
        assert main(["check-config", "--show", str(tmp_path / name)]) == code
        said.append(capsys.readouterr())
    assert said[0].err == said[1].err
    assert code or json.loads(said[0].out)["receivers"][0].items() >= {"host": "a.example", "port": 4000}.items()


def test_it_shows_the_defaults_and_hides_what_admits_a_feeder(tmp_path, capsys):
    (tmp_path / "station.toml").write_text(FEEDERS)
    assert main(["check-config", "--show", str(tmp_path / "station.toml")]) == 0
    shown = json.loads(capsys.readouterr().out)["mlat_clients"]
    assert (shown["listen"], shown["allow"]) == ("127.0.0.1:31090", "hidden")


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(capsys, command):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert f"usage: wamstation {command}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("line", "doubt"),
    [
        ('allow = ["a", "0123abcd-4567-89ab-cdef-0123456789a"]', "allow[1] looks like a UUID"),
        ('allow = ["O123abcd-4567-89ab-cdef-0123456789ab"]', "allow[0] looks like a UUID"),
        ('deny = ["0123abcd456789abcdef0123456789abc"]', "deny[0] looks like a UUID"),
        ('deny = ["192.0.2.*"]', "deny[0] is not an address"),
        ('deny = ["0123abcd-4567-89ab-cdef-0123456789ab", "deadbeef-cafe", "192.0.2.7", "2001:db8::/32"]', None),
    ],
)
def test_an_entry_that_will_match_nobody_draws_a_warning(tmp_path, capsys, line, doubt):
    (tmp_path / "station.toml").write_text(f"[mlat_clients]\nlisten = 31090\n{line}\n")
    assert main(["check-config", str(tmp_path / "station.toml")]) == 0
    warnings = capsys.readouterr().err
    assert (f"mlat_clients.{doubt}" in warnings if doubt else not warnings) and "123abcd" not in warnings
