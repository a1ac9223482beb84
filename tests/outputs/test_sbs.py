from wamstation.outputs.readsb.sbs import sbs_line

from tests.support.outputs import bare_track, mode_ac_track, track


def fields_of(report):
    line = sbs_line(report).decode("ascii")
    assert line.endswith("\r\n")
    assert line.count("\n") == 1
    assert len(line) < 200  # readsb's limit
    fields = line.strip().split(",")
    assert len(fields) == 22
    return fields


def test_a_line_holds_the_report():
    fields = fields_of(track())
    assert ",".join(fields[:8]) == "MSG,3,1,1,3C6444,1,2025/06/16,12:00:00.500"
    assert ",".join(fields[10:]) == "DLH4AB,35000,450,300,50.030000,8.570000,-1280,7421,4,60,,0"


def test_what_is_not_known_is_empty():
    fields = fields_of(bare_track(on_ground=True, non_icao=True))
    assert fields[4] == "~3C6444"
    assert ",".join(fields[10:]) == ",,,,50.030000,8.570000,,,,60,,-1"


def test_an_aircraft_is_called_airborne_only_on_its_own_word():
    words = {"on_ground": True, "squawk": "1000"}, {"pressure_altitude_ft": 0}, {"squawk": "1000"}, {}
    assert [fields_of(bare_track(**said))[21] for said in words] == ["-1", "0", "0", ""]


def test_the_radius_is_rounded_up_to_an_even_number():
    assert [fields_of(track(r95_m=r95_m))[19] for r95_m in (0.3, 22.0, 22.1, 23.0)] == ["2", "22", "24", "24"]


def test_text_cannot_add_a_field_or_a_line():
    fields = fields_of(track(callsign="A,1\r\nMSG,é", squawk="1,\n2"))
    assert (fields[10], fields[17]) == ("A1MSG", "")


def test_a_mode_ac_track_claims_no_icao_address_and_nothing_about_the_ground():
    fields = fields_of(mode_ac_track())
    assert (fields[4], fields[10], fields[11], fields[17], fields[21]) == ("~A1B2C3", "", "3500", "7000", "")
