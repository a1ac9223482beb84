import math

from wamstation.outputs.web.history import History

from tests.support.outputs import NOON_S, receiver


def times_s(history, span):
    return [point[0] - NOON_S for point in history.of("a")[span]["points"]]


def test_it_keeps_ten_minutes_closely_and_a_day_coarsely():
    history = History()
    for second in range(0, 100_000, 5):
        history.follow([receiver("a", time=NOON_S + second + late_s) for late_s in (0, 1)], [])
    assert times_s(history, "recent") == list(range(99_400, 100_000, 5))
    assert times_s(history, "day") == list(range(13_800, 100_000, 300))


def test_a_newcomer_of_the_same_name_or_a_clock_set_back_starts_afresh():
    history = History()
    history.follow([receiver("a")], [])
    history.follow([receiver("a", time=NOON_S + 5)], ["a"])
    assert times_s(history, "recent") == [5]
    history.follow([receiver("a", time=NOON_S - 3600)], [])
    assert times_s(history, "recent") == times_s(history, "day") == [-3600]


def test_what_is_unknown_or_absurd_is_not_a_number():
    history = History()
    history.follow([receiver("a", rate_error_ppm=None, clock_uncertainty_ns=1e300, steps=10**40)], [])
    kept = history.of("a")
    point = dict(zip(kept["columns"], kept["day"]["points"][0], strict=True))
    assert [name for name, value in point.items() if math.isnan(value)] == [
        *("rate_error_ppm", "clock_uncertainty_ns", "steps")
    ]
    assert point["noise_ns"] == 80
