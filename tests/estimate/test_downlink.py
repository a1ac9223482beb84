"""What an aircraft downlinks: as fields, and as a velocity that carries a thin track."""

from dataclasses import replace

import numpy as np
import pytest
from wamstation.estimate.receivers.history import History
from wamstation.estimate.tracks.life import UNFIXED_FOR_S
from wamstation.settings import Tracking
from wamstation.simulate import Downlink, Flight, Leg, Scenario, faults, random_scenario
from wamstation.simulate.trial import run_trial

from tests.support.trials import elapsed_s, misleading, place, receivers_at, reports_of, with_flights

pytestmark = pytest.mark.slow
JET = "3d2001"
THIN_FROM_S = 65


def leaving(downlink, tracking=None, start_km=10):
    """A jet leaves the reach of four receivers, and then turns. Two others go on hearing it."""
    near = receivers_at((-8, 0), (-5, 12), (-5, -12), (-2, 0), (20, 70), (30, -70), range_m=45e3)
    receivers = (*near[:4], *(replace(each, range_m=350e3) for each in near[4:]))
    circling = [
        Flight(f"4b000{i}", *place(4 * i - 14, 5 * (i % 3) - 5), 3000 + 900 * i, 90, 60 * i, (Leg(1e3, 2),), adsb=True)
        for i in range(6)
    ]
    jet = Flight(JET, *place(start_km + 18, 0), 9000, 220, 90, (Leg(110), Leg(40, 1.2)), downlink=downlink)
    trial = run_trial(Scenario(receivers, (*circling, jet), 220), tracking)
    live = [i for i, each in enumerate(trial.reports) if each.icao == JET and each.status != "ended"]
    assert not misleading(trial)
    return trial, [trial.reports[i] for i in live], trial.errors_m[live]


def test_two_receivers_and_a_downlinked_velocity_keep_a_track_through_a_turn():
    trial, reports, error_m = leaving(Downlink())
    thin = np.array([len(each.receivers) == 2 for each in reports])
    assert elapsed_s(trial, reports[-1]) > 218 and len({each.track_id for each in reports}) == 1 and thin.sum() > 140
    assert np.mean((error_m < [each.r95_m for each in reports])[thin]) > 0.9 and error_m.max() < 500
    assert reports[-1].fix_age_s > 140 and reports[-1].r95_m < 2000 and reports[-1].aided and not reports[30].aided


@pytest.mark.parametrize(
    ("downlink", "tracking"),
    [
        (Downlink(false_velocity=faults.FalseVelocity(faster_m_per_s=12)), None),
        (Downlink(false_velocity=faults.FalseVelocity(right_deg=30)), None),
        (Downlink(), Tracking(use_adsb=False)),
    ],
)
def test_a_velocity_that_is_false_or_forbidden_keeps_no_track(downlink, tracking):
    trial, reports, _ = leaving(downlink, tracking)
    assert THIN_FROM_S < elapsed_s(trial, reports[-1]) < THIN_FROM_S + UNFIXED_FOR_S + 10


def test_a_velocity_that_turns_false_on_a_thin_track_is_found_out():
    trial, reports, error_m = leaving(Downlink(false_velocity=faults.FalseVelocity(at_s=160, right_deg=8)))
    assert 160 < elapsed_s(trial, reports[-1]) < 215 and error_m.max() < 1000


def test_no_track_starts_from_two_receivers():
    assert leaving(Downlink(), start_km=60)[1] == []


def test_registers_are_published_with_an_advisory_announced_once_and_each_lapses():
    said = Downlink(
        selected_ft=24_000, pressure_hpa=998.0, until_s=40, told_to_climb=faults.Spell(at_s=20, duration_s=10)
    )
    jet = Flight(JET, *place(0, 0), 6000, 180, 45, (Leg(200, 1.0, 5.0),), callsign="JET1", downlink=said)
    trial = run_trial(with_flights(random_scenario(6, 10, 105), jet))
    report = reports_of(trial, JET, after_s=30)[0]
    assert (report.selected.altitude_ft, report.selected.pressure_hpa, report.advisory.action) == (24_000, 998, "climb")
    turn, heading = report.track_and_turn, report.heading_and_speed
    assert (turn.track_deg + turn.age_s, turn.ground_speed_kt, turn.roll_deg) == pytest.approx((75, 350, 17.8), abs=1.5)
    assert (heading.mach, heading.barometric_rate_fpm) == pytest.approx((0.568, 984), rel=0.02)
    assert report.transponder.altitude_step_ft == 25
    assert [each.text for each in trial.events] == [f"JET1 ({JET}) has a collision avoidance advisory: climb."]

    def parts(after_s):
        return set(reports_of(trial, JET, after_s)[0].model_dump(exclude_none=True)) & set(names)

    names = "advisory", "track_and_turn", "heading_and_speed", "selected"
    assert [parts(after_s) for after_s in (47, 62, 102)] == [set(names[1:]), {"selected"}, set()]
    assert not any(each.transponder for each in trial.reports if each.icao != JET)


def test_an_aided_track_is_no_witness_for_a_clock(monkeypatch):
    add, sigmas_m = History.add, {False: [], True: []}

    def watching(self, sets, believed, end_ns):
        own = (sets.sent.address == int(JET, 16)) & (sets.sent.count > 1)
        sigmas_m[end_ns / 1e9 > Scenario(()).epoch_s + THIN_FROM_S + 20] += sets.sent.sigma_m[own].tolist()
        add(self, sets, believed, end_ns)

    monkeypatch.setattr(History, "add", watching)
    assert leaving(Downlink())[1][-1].aided
    assert np.isfinite(sigmas_m[False]).any() and len(sigmas_m[True]) > 100 and np.isinf(sigmas_m[True]).all()
