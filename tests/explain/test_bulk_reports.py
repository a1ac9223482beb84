from wamstation.messages import TrackReport
from wamstation.simulate import random_scenario
from wamstation.simulate.trial import run_trial


def test_reports_made_in_bulk_equal_validated_ones():
    scenario = random_scenario(8, 12, 30).with_flight(0, squawk="7700").with_flight(1, end_s=15)
    reports = run_trial(scenario.with_flight(11, reports_altitude=False)).reports
    assert {report.status for report in reports} == {"tracking", "coasting", "ended"}
    for report in reports:
        checked = TrackReport.model_validate(dict(report), strict=True)
        assert report == checked and report.to_json() == checked.to_json()
        assert TrackReport.model_validate_json(report.to_json()) == report


def test_a_change_to_one_report_leaves_its_fellows_alone():
    columns = {"icao": ["abc123", "abc124"], "receivers": [["a"], ["b"]]}
    first, second = TrackReport.in_bulk(columns)
    first.duplicate_address = True
    assert (second.duplicate_address, second.receivers) == (None, ["b"])
