"""Two clusters of receivers, tied only by three aircraft with no ADS-B that neither can place well by itself."""

from dataclasses import replace

import numpy as np
import pytest
from wamstation.estimate.joint import regions
from wamstation.estimate.joint.conditional import Conditional
from wamstation.estimate.joint.links import Links
from wamstation.estimate.survey import consider, monte_carlo, prior
from wamstation.simulate import Flight, Region, Scenario, faults, random_flights, random_receivers, roughen

from tests.support.crowds import watched
from tests.support.trials import elapsed_s, misleading, place


def clusters(western, eastern, late_s=0.0, **antennas):
    receivers, flights = [], [Flight(f"4b000{i}", *place(0, 30 * i - 30), track_deg=0) for i in range(3)]
    for seed, (count, east_km, outage_s) in enumerate([(western, -220, late_s), (eastern, 220, 0.0)], 1):
        region, outage = Region(*place(east_km, 0), 60e3), (faults.Outage(duration_s=outage_s),)
        usual = {"range_m": 290e3, "burst_s": 0.25, "wander_ppb_per_root_s": 5, "faults": outage, **antennas}
        sites = random_receivers(count, region, seed)
        receivers += [replace(each, name=f"{seed}{each.name}", **usual) for each in sites]
        flights += random_flights(6, region, 70, seed=seed)
    return Scenario(tuple(receivers), tuple(flights), 70)


@pytest.fixture
def no_wrong_sites(monkeypatch):
    """What a radius allows for a site being a mistake would hide what it allows for the tie."""
    monkeypatch.setattr(prior, "weight_in_radius", np.zeros_like)


def between(trial, after_s):
    """The errors and radii of the three."""
    rows = [i for i, r in enumerate(trial.reports) if r.icao.startswith("4b000") and elapsed_s(trial, r) > after_s]
    assert len(rows) > 80 and not misleading(trial)
    return trial.errors_m[rows], np.array([trial.reports[i].r95_m for i in rows])


def assert_honest(error_m, r95_m):
    """The three share one slow error, so a hundred reports are about ten samples."""
    assert np.mean(error_m < r95_m) > 0.85 and (error_m < 1.5 * r95_m).all()  # three sigmas along a line


@pytest.mark.slow
@pytest.mark.parametrize(("western", "eastern"), [(12, 12), (20, 26)])
def test_the_tie_between_regions_does_not_run_away(monkeypatch, western, eastern):
    monkeypatch.setattr(regions, "MOST_CLOCKS", 8)
    error_m, r95_m = between(watched(clusters(western, eastern))[0], after_s=30)
    assert error_m.max() < 400
    assert_honest(error_m, r95_m)


@pytest.mark.slow
@pytest.mark.parametrize("late_s", [0, 20])
def test_the_radii_are_honest_though_each_track_has_only_some_of_each_cluster(late_s, no_wrong_sites):
    """Honest on each seed. A last radius varies by a fifth with the links of the moment, which rounding can change."""
    runs = [between(watched(replace(clusters(20, 26, late_s), seed=seed))[0], after_s=0) for seed in range(1, 10)]
    assert all(np.mean(error_m < r95_m) > 0.9 for error_m, r95_m in runs)
    assert np.median([r95_m[-1] for _, r95_m in runs]) < 200


@pytest.mark.slow
def test_the_radii_hold_when_a_cluster_of_rough_receivers_joins_late():
    scenarios = [roughen(replace(clusters(20, 26, late_s=20), seed=seed), seed) for seed in range(1, 7)]
    error_m, r95_m = np.hstack([between(watched(each)[0], after_s=0) for each in scenarios])
    assert np.mean(error_m < r95_m) > 0.9


@pytest.mark.slow
def test_the_antennas_of_all_patches_widen_the_radius_together(monkeypatch, no_wrong_sites):
    scenarios = [replace(clusters(20, 26, pattern_m=5.0, scatter_m=8.0), seed=seed) for seed in (1, 2, 3)]
    error_m, r95_m = np.hstack([between(watched(each)[0], after_s=30) for each in scenarios])
    monkeypatch.setattr(consider, "sampled_m2", lambda *given: 0 * monte_carlo.sampled_m2(*given))
    by_patches_m = np.hstack([between(watched(each)[0], after_s=30)[1] for each in scenarios])
    assert np.median(r95_m) > 1.1 * np.median(by_patches_m)
    assert_honest(error_m, r95_m)


@pytest.mark.slow
def test_the_radii_hold_between_clusters_of_rough_receivers_only_with_all_patches_together(monkeypatch, no_wrong_sites):
    scenario = roughen(replace(clusters(20, 26), seed=1), 1)
    error_m, r95_m = between(watched(scenario)[0], after_s=0)
    monkeypatch.setattr(consider, "sampled_m2", lambda *given: 0 * monte_carlo.sampled_m2(*given))
    assert np.mean(error_m < between(watched(scenario)[0], after_s=0)[1]) < 0.9 < np.mean(error_m < r95_m)
    assert_honest(error_m, r95_m)


def test_a_new_link_takes_over_a_rows_gain_on_the_clock_of_its_cluster():
    """Clocks 0 and 1 share an error of 100 m against clocks 2 and 3."""
    cluster = np.array([1, 1, 2, 2])
    covariance = np.kron(100.0**2 * (cluster[:, None] == cluster) + np.eye(4), np.eye(2))

    def among(links):
        pick = np.kron(links[:, :, None] == np.arange(4), np.eye(2))
        return pick @ covariance @ pick.mT

    row = Conditional.new(np.zeros((1, 3)), np.eye(3)[None], Links.new(1, width=3))
    row.links.receiver[0], row.gain[0, 0, ::2] = [0, 2, 3], [1.0, -0.5, -0.5]
    row.from_shared_m2, row.weakly_tied[0] = row.gain @ among(row.links.receiver) @ row.gain.mT, True
    before_m2 = row.position_m2
    row.relink(np.array([0]), np.array([[1, 2, 3]]), 0.0, among)
    assert row.links.receiver.tolist() == [[1, 2, 3]]
    assert row.gain[0, 0, ::2] == pytest.approx([1.0, -0.5, -0.5], abs=1e-3)
    assert row.covariance + row.gain @ among(row.links.receiver) @ row.gain.mT == pytest.approx(before_m2)
