import math

import numpy as np
from wamstation.base.modes import words
from wamstation.base.modes.replies import SPI, altitudes_ft, from_field, to_field
from wamstation.estimate.mode_ac.labels import HOLDS_S, NO_CODE, Label


def code_of(altitude_ft):
    return int(np.flatnonzero(altitudes_ft() == altitude_ft)[0])


def heard(*bursts):
    label = Label()
    for second, codes in enumerate(bursts):
        label.hear(list(codes) * 4, 5.0 * second)
    return label


def test_codes_mean_what_the_standard_says():
    assert altitudes_ft()[[0x0040, 0x0620, 0x0630]].tolist() == [-1200, 0, 100]
    assert np.isnan(altitudes_ft()[[0x7000, 0x1200, 0x0000, 0x0621]]).all()
    assert words.squawk(int(to_field(np.array(0x1357)))) == "1357"
    assert from_field(to_field(np.array(0x6421))) == 0x6421


def test_a_code_that_alternates_with_one_that_is_no_altitude_is_the_altitude():
    label = heard((code_of(4500), 0x7000))
    assert (label.squawk, label.altitude_ft, label.ambiguous) == (0x7000, 4500, {})


def test_two_codes_that_could_be_altitudes_are_withheld_until_one_moves():
    squawk = code_of(5200)
    level = heard(*[(squawk, code_of(4500))] * 5)
    assert level.squawk == NO_CODE and math.isnan(level.altitude_ft)
    climbing = heard((squawk, code_of(4500)), (squawk, code_of(4600)), (squawk, code_of(4700)))
    assert (climbing.squawk, climbing.altitude_ft) == (squawk, 4700)


def test_a_lone_code_is_withheld_until_it_moves():
    assert math.isnan(heard((code_of(4500),), (code_of(4500),)).altitude_ft)
    label = heard((code_of(4500),), (code_of(4400),))
    assert (label.squawk, label.altitude_ft) == (NO_CODE, 4400)


def test_one_garbled_reply_and_a_neighbours_replies_change_nothing():
    label = heard((0x7000, code_of(4500)))
    label.hear([0x7700, code_of(4500)], 5.0)
    label.hear([0x7000, code_of(4500), 0x2000, code_of(9000)] * 4, 10.0)
    assert (label.squawk, label.altitude_ft) == (0x7000, 4500)


def test_the_ident_is_noted_and_codes_lapse():
    label = heard((0x7000, code_of(4500)), (0x7000 | SPI, code_of(4500)))
    assert (label.squawk, label.ident_s) == (0x7000, 5.0)
    label.forget_the_stale(6.0 + HOLDS_S)
    assert label.squawk == NO_CODE and math.isnan(label.altitude_ft)
