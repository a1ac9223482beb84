"""TLS and passwords, against Mosquitto."""

import asyncio
import subprocess

import pytest
from pydantic import ValidationError
from structlog.testing import capture_logs
from wamstation.base.runtime.tasks import cancel
from wamstation.config.mqtt import Mqtt
from wamstation.outputs.mqtt.connection import client, stay_connected
from wamstation.outputs.mqtt.packets import Outgoing

from tests.support import need, until
from tests.support.mqtt import Mosquitto

PASSWORD = "correct hörse "


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    """An authority, a broker and a station that it signed, and a stranger that it did not."""
    folder = tmp_path_factory.mktemp("keys")
    signed = ["-CA", "ca.crt", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
    for name, more in {
        "ca": ["-addext", "keyUsage=keyCertSign"],
        "broker": [*signed, "-addext", "subjectAltName=IP:127.0.0.1"],
        "station": signed,
        "stranger": [],
    }.items():
        request = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name}".split()
        files = ["-keyout", f"{name}.key", "-out", f"{name}.crt"]
        subprocess.run([need("openssl"), *request, *files, *more], cwd=folder, check=True, capture_output=True)
    return folder


@pytest.fixture
def tls_broker(keys, tmp_path):
    files = f"cafile {keys}/ca.crt\ncertfile {keys}/broker.crt\nkeyfile {keys}/broker.key"
    with Mosquitto(tmp_path, f"{files}\nrequire_certificate true\nuse_identity_as_username true") as broker:
        yield broker


@pytest.fixture
def password_broker(tmp_path):
    subprocess.run([need("mosquitto_passwd"), "-b", "-c", tmp_path / "users", "station", PASSWORD], check=True)
    with Mosquitto(tmp_path, f"password_file {tmp_path}/users") as broker:
        yield broker


async def publish_one(connection):
    await connection.publish("wam/test", "1", qos=1)


async def refusal(settings):
    """The cause that is logged when the first attempt fails; None when a message got through."""
    with capture_logs() as logs:
        task = asyncio.create_task(stay_connected(settings, publish_one))
        await until(lambda: task.done() or any("cause" in line for line in logs))
        await cancel(task)
    assert PASSWORD.strip() not in f"{logs} {settings!r}"
    return next(line["cause"] for line in logs if "cause" in line) if task.cancelled() else task.result()


def identity(keys, name):
    return {"cert_file": keys / f"{name}.crt", "key_file": keys / f"{name}.key"}


async def test_a_signed_station_is_accepted(tls_broker, keys):
    assert await refusal(Mqtt(port=tls_broker.port, ca_file=keys / "ca.crt", **identity(keys, "station"))) is None


async def test_a_large_batch_arrives_whole_and_in_order_through_tls(tls_broker, keys):
    settings = Mqtt(port=tls_broker.port, ca_file=keys / "ca.crt", **identity(keys, "station"))
    # Around each size at which the length takes another byte, and more in all than a socket takes at once.
    sizes = [*range(110, 130), *range(16_365, 16_385), *range(2_097_140, 2_097_148), 0]
    batch = [Outgoing("wam/ü", "x" * size) for size in sizes]
    async with client(settings) as reader, client(settings) as writer:
        await reader.subscribe("wam/ü")
        await writer.publish_all(batch)
        assert [len((await anext(reader.messages)).payload) for _ in batch] == sizes


async def test_a_follower_gets_retained_and_live_messages_whole_and_in_order_through_tls(tls_broker, keys):
    settings = Mqtt(port=tls_broker.port, ca_file=keys / "ca.crt", **identity(keys, "station"))
    batch, heard = [Outgoing("wam/ü", "x" * size) for size in [*range(300), 16_380, 3_000_000, 0]], []
    async with client(settings) as reader, client(settings) as writer:
        await writer.publish("wam/kept", "1", qos=1, retain=True)
        following = asyncio.create_task(reader.follow(["wam/#"], heard.extend))
        await until(lambda: heard)
        await writer.publish_all(batch)
        await asyncio.gather(*(reader.subscribe(f"other/{n}") for n in range(20)))  # paho still gets its answers
        await until(lambda: len(heard) > len(batch))
        await cancel(following)
    assert heard == [("wam/kept", b"1"), *((topic, payload.encode()) for topic, payload, _ in batch)]


async def test_a_follower_comes_back_with_its_broker_and_a_fault_of_its_own_is_not_hidden(mosquitto):
    def take(messages):
        heard.extend(payload for _, payload in messages)
        if b"fault" in heard:
            raise ZeroDivisionError

    settings, heard = Mqtt(port=mosquitto.port), []
    following = asyncio.create_task(stay_connected(settings, lambda connection: connection.follow(["wam/#"], take)))
    for payload in b"first", b"fault":
        mosquitto.stop()
        mosquitto.start()
        async with client(settings) as writer:
            await writer.publish("wam/kept", payload, qos=1, retain=True)
        await until(lambda payload=payload: payload in heard)
    with pytest.raises(ZeroDivisionError):
        await following


async def test_a_station_that_is_not_signed_is_refused(tls_broker, keys):
    for certificate in {}, identity(keys, "stranger"):
        assert "certificate" in await refusal(Mqtt(port=tls_broker.port, ca_file=keys / "ca.crt", **certificate))
    assert "Does it want TLS" in await refusal(Mqtt(port=tls_broker.port))


async def test_a_broker_that_is_not_trusted_is_refused(tls_broker, keys):
    ours = {"port": tls_broker.port, **identity(keys, "station")}
    assert "verify failed" in await refusal(Mqtt(ca_file=keys / "stranger.crt", **ours))
    assert "verify failed" in await refusal(Mqtt(tls=True, **ours))
    assert "mismatch" in await refusal(Mqtt(host="localhost", ca_file=keys / "ca.crt", **ours))


def test_a_key_that_does_not_fit_is_a_mistake_in_the_configuration(keys):
    with pytest.raises(ValidationError, match="expected a PEM certificate and its key"):
        Mqtt(cert_file=keys / "station.crt", key_file=keys / "stranger.key")


async def test_a_password_comes_from_the_environment(password_broker, monkeypatch):
    monkeypatch.setenv("SECRET", PASSWORD)
    assert await refusal(Mqtt(port=password_broker.port, user="station", password_env="SECRET")) is None
    assert "Not authorized" in await refusal(Mqtt(port=password_broker.port, user="other", password_env="SECRET"))
    assert "Not authorized" in await refusal(Mqtt(port=password_broker.port))


async def test_a_corrected_password_file_counts_without_a_restart(password_broker, tmp_path):
    (secret := tmp_path / "secret").write_text("wrong\n")
    settings = Mqtt(port=password_broker.port, user="station", password_file=secret)
    assert "Not authorized" in await refusal(settings)
    secret.write_bytes(f"{PASSWORD}\r\n".encode("utf-8-sig"))
    assert await refusal(settings) is None
