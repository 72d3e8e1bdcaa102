"""``twin live`` and ``twin discover`` against real servers on loopback."""

import json
import subprocess
import sys
import time
import tomllib
from contextlib import contextmanager
from datetime import UTC, datetime

import pytest
from asyncua import ua
from asyncua.server.internal_subscription import InternalSubscription
from typer.testing import CliRunner

from tests.feeds.opcua.plc import PASSWORD, READING, URI, Plc, Users, certificate
from tests.mosquitto import free_port, wait_for
from tests.service.feed import figures, service, status
from tests.wire import PLANT_TEXT, plant_with
from twin.cli import app
from twin.core.errors import InputError
from twin.core.readings import Reading
from twin.feeds.opcua.subscriber import UaSubscriber
from twin.service.replay import replay_folder
from twin.stores.folder import DataFolder
from twin.stores.journal import Arrived

VALUES = {
    "Line1/FeedRate_tph": 7.2,
    "Line1/Rougher/Running": True,
    "Line1/Cleaner/Running": False,
    "Line1/LastBale": 300.0,
}
RATE = '[tags.FeedRate_tph]\nto = "feed/rate_tph"\n'


@pytest.fixture(autouse=True)
def _hurry(monkeypatch):
    monkeypatch.setattr("twin.feeds.opcua.values._SETTLE_S", 0.0)
    monkeypatch.setattr("twin.feeds.opcua.link._RETRY_S", 0.1)
    monkeypatch.setattr("twin.feeds.opcua.link._SEARCH_AGAIN_S", (0.1, 0.2))
    monkeypatch.setenv("TWIN_OPCUA_USERNAME", "")


@pytest.fixture(scope="module")
def plc():
    """It is open, and has a login too, which it takes only unencrypted."""
    with Plc(VALUES) as server:
        yield server
    assert server.requests <= READING


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certificates")
    return {name: certificate(folder, name) for name in ("plc", "twin")}


@pytest.fixture(scope="module")
def locked(files):
    kinds = ua.SecurityPolicyType
    policies = [kinds.Basic256Sha256_Sign, kinds.Aes256Sha256RsaPss_SignAndEncrypt]
    with Plc(VALUES, policies, files["plc"], Users()) as server:
        yield server
    assert server.requests <= READING


def secure(files, server="plc", more=""):
    (cert, key), trusted = files["twin"], files[server][0]
    paths = f"cert_file = '{cert}'\nkey_file = '{key}'\nserver_cert_file = '{trusted}'\n"
    return f'{RATE}[opcua]\nusername = "twin"\n{paths}{more}'


@contextmanager
def following(url, text):
    subscriber = UaSubscriber(plant_with(text), url)
    subscriber.start()
    try:
        yield subscriber
    finally:
        subscriber.stop()


def collect(subscriber, count):
    items = []
    wait_for(lambda: items.extend(subscriber.poll(0.05).items) or len(items) >= count)
    return {f"{item.source}/{item.signal}": item.value for item in items}


def discover(url, *arguments):
    return CliRunner().invoke(app, ["discover", "--broker", url, *map(str, arguments)])


def test_the_twin_follows_a_server_through_its_restart_and_only_reads(plc, tmp_path):
    text = f'{PLANT_TEXT}\n{RATE}[tags.LastBale]\nto = "bottle_bales/bale_kg"\n'
    text += "[opcua]\ninterval_s = 0.05\n[live]\nlateness_s = 0.5\n"
    data, last_week_ts = tmp_path / "data", time.time() - 7 * 86_400
    plc.set("Line1/FeedRate_tph", 7.2, last_week_ts)
    plc.set("Line1/LastBale", 300.0, last_week_ts)
    began_ts = time.time()

    def await_accepted(count):
        wait_for(lambda: status(data)["readings"]["accepted"] >= count)

    with service(plc, data, text):
        await_accepted(1)
        plc.set("Line1/LastBale", 310.0, bale_ts := round(time.time(), 3))
        await_accepted(2)
        plc.stop()
        problems = wait_for(lambda: status(data)["health"]["problems"])
        plc.start()
        wait_for(lambda: status(data)["health"]["ok"])
        await_accepted(4)
        assert status(data)["health"]["mqtt"]["reconnects"] == 1

    records = [record for record in DataFolder(data).journal(0) if isinstance(record, Arrived)]
    readings = [item for record in records for item in record.items]
    rates = [reading for reading in readings if reading.signal == "rate_tph"]
    changes = [r for r, before in zip(rates[1:], rates, strict=False) if r.value != before.value]
    assert [reading.value for reading in (rates[0], *changes)] == [7.2, None, 7.2]
    assert began_ts < rates[0].ts < changes[0].ts < changes[1].ts
    assert [r for r in readings if r not in rates] == [
        Reading(bale_ts, "bottle_bales", "bale_kg", 310.0)
    ]
    assert plc.url in problems[0]
    report = status(data)
    assert report["readings"]["accepted"] == len(readings)
    assert figures(replay_folder(text, DataFolder(data), None)) == figures(report)
    assert "Publish" in plc.requests and plc.requests <= READING


def test_a_tag_is_an_id_a_path_or_a_name_and_a_wrong_one_costs_only_itself(plc):
    tags = f"""
        [tags]
        "ns=2;s=Line1.Rougher.Running" = {{ to = "rougher/running" }}
        "nsu={URI};s=Line1.Cleaner.Running" = {{ to = "cleaner/running" }}
        "line1/rougher/running" = {{ to = "return_belt/running" }}
        "Line1.FeedRate_tph" = {{ to = "rougher/rate_tph" }}
        Running = {{ to = "rougher/state" }}
        LastBales = {{ to = "bottle_bales/bale_kg" }}
        "ns=2;i=7" = {{ to = "cleaner/rate_tph" }}
        "ns=2;i=-1" = {{ to = "residue/rate_tph" }}
        "nsu=urn:other;i=7" = {{ to = "feed/total_t" }}
    """
    with following(plc.url, tags) as subscriber:
        values = collect(subscriber, 4)
        wait_for(lambda: subscriber.health()["connected"])
        warnings = dict(w.split(" is not followed: ") for w in subscriber.health()["warnings"])

    assert values == {
        "rougher/running": True,
        "cleaner/running": False,
        "return_belt/running": True,
        "rougher/rate_tph": 7.2,
    }
    assert warnings.pop("tag 'Running'") == (
        "it fits 2 nodes; write the path or id of one: "
        f"'Line1/Rougher/Running' (nsu={URI};s=Line1.Rougher.Running), "
        f"'Line1/Cleaner/Running' (nsu={URI};s=Line1.Cleaner.Running)"
    )
    assert warnings.pop("tag 'LastBales'").endswith("no such node; did you mean 'LastBale'?")
    assert warnings.pop("tag 'ns=2;i=7'") == "the server answers BadNodeIdUnknown"
    assert "not a valid node id" in warnings.pop("tag 'ns=2;i=-1'")
    assert URI in warnings.pop("tag 'nsu=urn:other;i=7'")
    assert not warnings


def test_a_server_that_is_away_and_a_node_that_comes_later_are_waited_for(plc):
    plc.stop()
    with following(plc.url, '[tags.Later]\nto = "feed/total_t"') as subscriber:
        away = subscriber.health()
        plc.start()
        wait_for(lambda: "has no node that [tags] names" in subscriber.health()["problem"])
        plc.add("Shed/Later", 12.0)

        assert collect(subscriber, 1) == {"feed/total_t": 12.0}
        wait_for(lambda: not subscriber.health()["problem"])
    assert not away["connected"] and away["problem"].startswith(f"cannot reach {plc.url}: ")


def test_a_server_that_gives_its_messages_no_time_is_asked_for_it(plc, monkeypatch):
    def undated(subscription, pop=InternalSubscription._pop_publish_result):
        result = pop(subscription)
        result.NotificationMessage.PublishTime = datetime(1601, 1, 1, tzinfo=UTC)
        return result

    monkeypatch.setattr(InternalSubscription, "_pop_publish_result", undated)

    with following(plc.url, RATE) as subscriber:
        assert collect(subscriber, 1) == {"feed/rate_tph": 7.2}


def test_what_discover_drafts_is_followed(plc, tmp_path):
    plant, draft = tmp_path / "plant.toml", tmp_path / "tags.toml"
    plant.write_text(PLANT_TEXT)

    shown = discover(plc.url, plant, "--draft", draft, "--topic", "Line1/#").output

    assert f"Variables from {plc.url}: 4" in shown and f"nsu={URI};s=Line1.LastBale" in shown
    assert set(tomllib.loads(draft.read_text())) == {"tags"}
    with following(plc.url, draft.read_text()) as subscriber:
        values = collect(subscriber, 3)
        assert subscriber.health()["warnings"] == []
    assert values == {"feed/rate_tph": 7.2, "rougher/running": True, "cleaner/running": False}


def test_discover_says_what_becomes_of_each_tag(plc, tmp_path):
    plant = tmp_path / "plant.toml"
    tags = '[tags.LastBale]\nto = "rougher/level_pct"\n[tags.Running]\nto = "rougher/running"\n'
    plant.write_text(f"{PLANT_TEXT}\n{RATE}{tags}")

    result = json.loads(discover(plc.url, plant, "--json", "--topic", "Line1/Cleaner/#").stdout)

    assert [(each["name"], each["status"], each["value"]) for each in result["names"]] == [
        ("FeedRate_tph", "mapped", 7.2),
        ("LastBale", "refused", None),
        ("Line1/Cleaner/Running", "unmapped", None),
    ]
    assert result["silent"] == [*result["unreadable"]] == ["Running"]


@pytest.mark.parametrize("more", ["", 'security = "Sign"'])
def test_certificates_and_a_login(locked, files, more, monkeypatch):
    monkeypatch.setenv("TWIN_OPCUA_PASSWORD", PASSWORD)

    with following(locked.url, secure(files, more=more)) as subscriber:
        assert collect(subscriber, 1) == {"feed/rate_tph": 7.2}
        assert PASSWORD not in str(subscriber.health())


def test_discover_takes_certificates_without_a_plant_file(locked, files, monkeypatch):
    monkeypatch.setenv("TWIN_OPCUA_USERNAME", "twin")
    monkeypatch.setenv("TWIN_OPCUA_PASSWORD", PASSWORD)
    own = "--cert-file", files["twin"][0], "--key-file", files["twin"][1]

    shown = discover(locked.url, *own, "--server-cert-file", files["plc"][0]).output

    assert '"Line1/FeedRate_tph"' in shown
    assert "needs server_cert_file too" in str(discover(locked.url, *own).exception)


def test_a_refusal_by_either_side_stops_the_start(locked, files, monkeypatch):
    def refusal(text):
        with pytest.raises(InputError) as raised:
            UaSubscriber(plant_with(text), locked.url).start()
        return str(raised.value)

    monkeypatch.setenv("TWIN_OPCUA_PASSWORD", "mistyped")
    locked.users.passwords.clear()

    assert "is not the one in server_cert_file" in refusal(secure(files, server="twin"))
    assert "offers Sign with Basic256Sha256" in refusal(f'{RATE}[opcua]\nusername = "twin"')
    assert "mistyped" not in locked.users.passwords
    assert "refused the login: BadUserAccessDenied" in refusal(secure(files))


def test_a_password_goes_in_the_clear_only_if_the_plant_file_says_so(plc, monkeypatch):
    monkeypatch.setenv("TWIN_OPCUA_PASSWORD", PASSWORD)
    text = f'{RATE}[opcua]\nusername = "twin"\n'
    plc.requests.discard("ActivateSession")

    with pytest.raises(InputError, match="would get the password unencrypted"):
        UaSubscriber(plant_with(text), plc.url).start()
    assert "ActivateSession" not in plc.requests
    with following(plc.url, f"{text}allow_plain_password = true") as subscriber:
        assert collect(subscriber, 1) == {"feed/rate_tph": 7.2}


@pytest.mark.parametrize(
    ("url", "text", "cause"),
    [
        (f"opc.tcp://twin:{PASSWORD}@127.0.0.1", "", "keep the login out of the address"),
        ("opc.tcp://127.0.0.1:port", "", "opc.tcp://HOST:4840"),
        ("opc.https://127.0.0.1", "", "opc.tcp://HOST:4840"),
        ("", f'[opcua]\npassword = "{PASSWORD}"', "password"),
        ("", '[opcua]\nsecurity = "Sign"', "needs cert_file and key_file and server_cert_file"),
        ("", '[opcua]\nserver_cert_file = "absent.der"', "opcua.server_cert_file: cannot read"),
        ("", f"[opcua]\nserver_cert_file = '{__file__}'", "is not a certificate"),
        ("", "[live]\npublish = true", "never writes to an OPC UA server"),
    ],
)
def test_a_mistake_is_named_and_shows_no_secret(url, text, cause):
    with pytest.raises(InputError, match=cause) as raised:
        UaSubscriber(plant_with(text), url or "opc.tcp://127.0.0.1")

    assert PASSWORD not in str(raised.value)


def test_without_the_extra_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "asyncua", None)

    assert "mrf-twin[opcua]" in str(discover(f"opc.tcp://127.0.0.1:{free_port()}").exception)


def test_a_twin_on_mqtt_does_not_import_the_library():
    code = "import sys, twin.cli, twin.service.live; print('asyncua' in sys.modules)"

    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
