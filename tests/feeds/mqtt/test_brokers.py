"""Sessions, rights and limits: against Mosquitto, or a script where it cannot show them."""

import json
import select
import socket
import struct
import threading
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.feeds.mqtt.test_subscriber import (
    OWN,
    both_protocols,
    poll_until,
    publish,
    rates,
    subscribed,
)
from tests.mosquitto import Mosquitto, wait_for
from tests.wire import PLANT_TEXT, T0, collect, gateway, plant_with
from twin.core.errors import InputError
from twin.feeds.mqtt.publisher import Publisher
from twin.feeds.mqtt.subscriber import Subscriber
from twin.service.live import Service
from twin.service.mqtt_output import MqttOutput
from twin.service.recorder import Recorder
from twin.stores.folder import DataFolder

RATE = '[tags.FeedRate]\nto = "feed/rate_tph"\n[mqtt]\n'
V5 = '[mqtt]\nprotocol = "5"\n'


def send_rate(plc, topic, rate_tph):
    plc.send(topic, json.dumps({"ts": T0, "FeedRate": rate_tph}))


def follow_once(url, path, keys=""):
    """Start and stop a live twin. Returns its warnings on the broker."""
    stop, text = threading.Event(), f"{PLANT_TEXT}\n{keys}"
    stop.set()
    with (
        DataFolder.locked(path) as folder,
        subscribed(url, plant_with(keys), folder) as subscriber,
        Recorder.resumed(folder, text) as recorder,
    ):
        recorder.change_plant(text)
        Service(recorder, subscriber, None, stop).run()
    return folder.status()["health"]["mqtt"]["warnings"]


@both_protocols
def test_a_topic_that_left_the_plant_file_is_not_used_and_is_ended(tmp_path, protocol):
    keys = f'{RATE}protocol = "{protocol}"\n'
    with Mosquitto(tmp_path, settings=["log_type all"]) as broker, gateway(broker.port) as plc:
        with subscribed(broker.url, plant_with(keys + 'topics = ["line2/#"]')):
            pass
        send_rate(plc, "line2/plc", 20)
        with subscribed(broker.url, plant_with(keys + 'topics = ["line1/#"]')) as subscriber:
            poll_until(subscriber, lambda _: "Sending UNSUBACK" in broker.log.read_text())
            send_rate(plc, "line2/plc", 20)
            send_rate(plc, "line1/plc", 5)

            assert [reading.value for reading in collect(subscriber, 1)] == [5]
            assert "earlier subscription, such as 'line2/plc'" in subscriber.health()["warnings"][0]
    sent = [line for line in broker.log.read_text().splitlines() if "PUBLISH to twin-test" in line]
    assert sum("line2" in line for line in sent) == 1


def test_the_filters_of_the_folders_earlier_plant_files_are_ended(tmp_path):
    with Mosquitto(tmp_path, settings=["log_type all"]) as broker, gateway(broker.port) as plc:
        follow_once(broker.url, tmp_path / "data", RATE + 'topics = ["+/line2", "+/line1"]')
        plant = plant_with(RATE + 'topics = ["+/line1"]')
        with subscribed(broker.url, plant, DataFolder(tmp_path / "data")) as subscriber:
            poll_until(subscriber, lambda _: "Sending UNSUBACK" in broker.log.read_text())
            send_rate(plc, "hall/line2", 20)
            send_rate(plc, "hall/line1", 5)

            assert [reading.value for reading in collect(subscriber, 1)] == [5]
            assert subscriber.health()["warnings"] == []


def test_a_shared_subscription_covers_its_topics(tmp_path):
    plant = plant_with(RATE + 'topics = ["$share/twins/line1/#"]')
    with (
        Mosquitto(tmp_path) as broker,
        subscribed(broker.url, plant) as subscriber,
        gateway(broker.port) as plc,
    ):
        send_rate(plc, "line1/plc", 5)
        assert [reading.value for reading in collect(subscriber, 1)] == [5]


def test_a_session_that_was_lost_while_the_twin_was_stopped_is_reported(tmp_path):
    with Mosquitto(tmp_path) as broker:
        assert [follow_once(broker.url, tmp_path / "data") for _ in range(2)] == [[], []]
        broker.stop()
        (broker.folder / "mosquitto.db").unlink()
        broker.start()
        [warning] = follow_once(broker.url, tmp_path / "data")

    assert "has lost the twin's session" in warning


@pytest.fixture(scope="module")
def strict(tmp_path_factory):
    """A broker that lets everyone read only line 1 and Sparkplug."""
    folder = tmp_path_factory.mktemp("strict")
    plugin = next(Path("/usr/lib").glob("*/mosquitto_dynamic_security.so"), None)
    acls = [
        {"acltype": "subscribePattern", "topic": topic, "allow": True}
        for topic in ("line1/#", "spBv1.0/#")
    ]
    rights = {
        "defaultACLAccess": {"publishClientSend": True, "publishClientReceive": True},
        "roles": [{"rolename": "reader", "acls": acls}],
        "groups": [{"groupname": "all", "roles": [{"rolename": "reader"}]}],
        "anonymousGroup": "all",
    }
    (folder / "rights.json").write_text(json.dumps(rights))
    settings = [
        f"plugin {plugin or pytest.skip('no dynamic security')}",
        f"plugin_opt_config_file {folder / 'rights.json'}",
    ]
    with Mosquitto(folder, settings=settings) as broker:
        yield broker


@pytest.mark.parametrize("keys", ['topics = ["line1/#"]', 'sparkplug = ["G"]'])
def test_a_plant_with_its_own_topics_need_not_be_allowed_the_standard_ones(strict, keys):
    for setting, count in ("true", 1), ("false", 0):
        plant = plant_with(f"[mqtt]\n{keys}\nstandard_topics = {setting}")
        with subscribed(strict.url, plant) as subscriber:
            health = subscriber.health()

        assert (health["connected"], health["problem"]) == (True, None)
        assert ["standard_topics = false" in w for w in health["warnings"]] == [True] * count


def test_a_refusal_of_topics_that_are_needed_is_a_problem(strict):
    topics = [*(f"line1/{n}" for n in range(12)), "line2/#"]
    with subscribed(strict.url, plant_with(f"[mqtt]\ntopics = {topics}")) as subscriber:
        assert subscriber.health()["problem"].endswith("read plant/two-stage/#, line2/#")
    with pytest.raises(InputError, match="does not let the twin read plant/two-stage/#"):
        Subscriber(plant_with(), strict.url, "twin-test").start()
    with pytest.raises(InputError, match="standard_topics: nothing is left"):
        plant_with("[mqtt]\nstandard_topics = false")


def test_news_arrives_at_a_broker_that_retains_nothing_and_takes_only_qos_0(tmp_path):
    limits = ["retain_available false", "max_packet_size 500", "max_qos 0"]
    plant = plant_with(V5 + 'client_id = "north"')
    now = {"ts": T0, "alarms": [], "line": "x" * 500}
    with (
        Mosquitto(tmp_path, settings=limits) as broker,
        gateway(broker.port, "twin/#") as reader,
        Publisher(broker.url, plant, "out") as publisher,
    ):
        output = MqttOutput(publisher, "north")
        wait_for(
            lambda: output.publish(now, None) or (reader.heard and "size" in publisher.warnings)
        )

    unretained, too_large = output.warnings()
    assert "retains nothing" in unretained
    assert "takes 500 bytes at most" in too_large
    assert [message.topic for message in reader.heard] == ["twin/north/alarms"]
    assert broker.log.read_text().count(" as north-out ") == 1


def test_a_broker_that_can_only_hang_up_on_news_is_reported(tmp_path, caplog):
    with (
        Mosquitto(tmp_path, settings=["retain_available false"]) as broker,
        Publisher(broker.url, plant_with()) as publisher,
    ):
        wait_for(lambda: not publisher.publish_json("twin/a", {}, retain=True) and caplog.messages)

    [told] = caplog.messages
    assert "disconnects at each try" in told


@contextmanager
def scripted(limits):
    """An MQTT 5 broker with these CONNACK properties, which answers only after a silence.

    It gives its address, and the lists of packet bodies that came between two silences.
    """
    bursts = [[]]

    def serve():
        connection, _ = server.accept()
        answers = b""
        with connection:
            while True:
                if answers and not select.select([connection], [], [], 0.05)[0]:
                    bursts.append([])
                    connection.sendall(answers)
                    answers = b""
                if len(head := connection.recv(2, socket.MSG_WAITALL)) < 2 or head[0] == 0xE0:
                    return
                body = connection.recv(head[1], socket.MSG_WAITALL)  # All are under 128 bytes.
                bursts[-1].append(body)
                if head[0] == 0x10:
                    answers += bytes([0x20, 3 + len(limits), 0, 0, len(limits)]) + limits
                elif head[0] == 0x32:
                    answers += b"\x40\x02" + body[2 + len(OWN) :][:2]
                elif head[0] == 0x82:
                    granted = b"\1" * body.count(b"#")
                    answers += bytes([0x90, 3 + len(granted)]) + body[:2] + b"\0" + granted

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        yield f"mqtt://127.0.0.1:{server.getsockname()[1]}", bursts


def test_no_more_messages_wait_than_the_broker_allows():
    with scripted(struct.pack("!BH", 0x21, 10)) as (url, bursts):
        publish(url, rates(0, 45), plant_with(V5))

    assert sum(map(len, bursts[1:])) == 45
    assert max(map(len, bursts)) <= 10


def test_filters_go_eight_at_a_time_and_a_shortened_session_is_reported():
    plant = plant_with(f"{V5}topics = {[f'{n}/#' for n in range(10)]}")
    with scripted(struct.pack("!BI", 0x11, 3600)) as (url, bursts), subscribed(url, plant) as twin:
        [warning] = twin.health()["warnings"]

    assert [body.count(b"#") for burst in bursts[1:] for body in burst] == [8, 3]
    assert "keeps the twin's session for only 1 h" in warning
