from wamstation.simulate import faults, random_scenario
from wamstation.simulate.trial import run_trial


def test_peers_count_the_transmissions_that_both_have_heard_lately():
    scenario = random_scenario(6, 8, 50).with_receiver(5, faults=(faults.Outage(at_s=12),))
    trial = run_trial(scenario)
    last = {site.name: trial.statuses(site.name)[-1] for site in scenario.sites()}
    shared = {name: dict(zip(each.peers, each.shared_receptions, strict=True)) for name, each in last.items()}
    assert list(shared["rx000"]) == ["rx001", "rx002", "rx003", "rx004"] and not shared["rx005"]
    assert all(10 < count == shared[peer]["rx000"] for peer, count in shared["rx000"].items())
    assert max(shared["rx000"].values()) < 30 * last["rx000"].frames_per_s
