import subprocess
from pathlib import Path

from tests.support import need, wait_for
from tests.support.mqtt import Mosquitto, Subscriber

DEPLOY = Path(__file__).parents[1] / "deploy"


def test_the_access_rules_let_only_the_station_publish(tmp_path):
    (passwords := tmp_path / "passwords").write_text("station:one\nreader:two\n")
    subprocess.run([need("mosquitto_passwd"), "-U", passwords], check=True)
    settings = (DEPLOY / "mosquitto" / "mosquitto.conf").read_text().replace("\nlistener 1883", "")
    settings = settings.replace("/mosquitto/data", str(tmp_path)).replace(
        "/mosquitto/config", str(DEPLOY / "mosquitto")
    )
    with (
        Mosquitto(tmp_path, settings) as broker,
        Subscriber(broker.port, "wam/#", "station", "one") as station,
        Subscriber(broker.port, "wam/#", "reader", "two") as reader,
    ):
        reader.client.publish("wam/main/health", '"forged"', qos=1).wait_for_publish()
        station.client.publish("wam/main/health", '"true"', qos=1).wait_for_publish()
        assert wait_for(lambda: reader.on("#")) == ["true"]
