"""The wire: real servers where one shows the behaviour, and scripted answers where none does."""

import json
import re
import shutil
import ssl
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlsplit

import pytest

from tests.influx import Influxd, VictoriaMetrics, free_ports, wait_until
from twin.core.errors import InputError
from twin.core.series import Point
from twin.stores.influx import InfluxStore
from twin.stores.influx_api import InfluxApi, InfluxUnavailable
from twin.stores.outbox import Forwarder
from twin.stores.sqlite import SqliteStore

T0 = 1_772_431_200


def minutes(count):
    return [Point("line", "feed", T0 + 60 * n, {"kg": n}) for n in range(count)]


@pytest.fixture(scope="module")
def influxd(tmp_path_factory):
    with Influxd(tmp_path_factory.mktemp("wire"), http="max-body-size = 2000") as server:
        yield server


@pytest.fixture
def scripted():
    """A server whose ``answer(path, parameters)`` gives a status, a JSON body and headers."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            url = urlsplit(self.path)
            parameters = dict(parse_qsl(url.query))
            server.calls.append((url.path, parameters, self.headers["Authorization"]))
            status, body, *headers = server.answer(url.path, parameters)
            self.send_response(status)
            for header in headers:
                self.send_header(*header)
            self.end_headers()
            text = json.dumps(body).encode() if body and not isinstance(body, bytes) else body
            self.wfile.write(text or b"")

        do_POST = do_GET

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url, server.calls = f"http://127.0.0.1:{server.server_port}", []
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_the_schema_is_as_documented_and_plants_stay_apart(influxd):
    for plant, kg in (("north hall", 0), ("south", 2)):
        with InfluxStore(influxd.url, plant) as store:
            store.write([Point("bale", "pet", T0 + 0.25, {"kg": kg, "id": "B1"})])
            assert list(store.read("bale")["kg"]) == [kg]
    assert influxd.query("SELECT * FROM bale WHERE plant = 'north hall' GROUP BY *") == [
        {"plant": "north hall", "schema": "1", "source": "pet"}
        | {"time": T0 * 1000 + 250, "id": "B1", "kg": 0}
    ]
    types = {row["fieldKey"]: row["fieldType"] for row in influxd.query("SHOW FIELD KEYS")}
    assert types == {"id": "string", "kg": "float"}


def test_the_v2_write_path_reaches_victoriametrics(tmp_path):
    with VictoriaMetrics(tmp_path) as server, InfluxStore(server.url, "north hall") as store:
        store.write(
            [*minutes(3), Point("stop", "screen", T0, {"s": 90, "why": 'a "wrap",\nagain'})]
        )
        (line,) = wait_until(lambda: server.export("line_kg"))
        (stop,) = wait_until(lambda: server.export("stop_s"))
        assert store._api._has_v2
    assert line["metric"].items() >= {"plant": "north hall", "source": "feed"}.items()
    assert line["timestamps"] == [(T0 + 60 * n) * 1000 for n in range(3)]
    assert (line["values"], stop["values"]) == ([0, 1, 2], [90])


def test_a_batch_that_is_too_large_is_halved(influxd):
    with InfluxStore(f"{influxd.url}/large", "north") as store:
        assert store.send(minutes(200)) == []
    assert influxd.query("SELECT count(kg) FROM line", "large")[0]["count"] == 200


def test_bad_lines_cost_only_themselves(influxd):
    influxd.write([f"bale kg=1i {T0 * 1000}"], "mixed")  # Another program's integer.
    bad = [
        Point("bale", "pet", T0, {"kg": 1.5}),
        Point("line", "ends in \\", T0, {"kg": 1.0}),
        Point("line", "two\nlines", T0, {"kg": 1.0}),
        Point("stop", "screen", T0, {"why": "x" * 3000}),
    ]
    with InfluxStore(f"{influxd.url}/mixed", "north") as store:
        refusals = store.send([*minutes(20)[:7], *bad, *minutes(20)[7:]])
    assert len(refusals) == 4
    assert sum("type conflict" in refusal for refusal in refusals) == 1
    assert influxd.query("SELECT count(kg) FROM line", "mixed")[0]["count"] == 20


def test_points_older_than_the_retention_are_refused_for_good(influxd):
    influxd.query("CREATE DATABASE brief WITH DURATION 1h")
    with InfluxStore(f"{influxd.url}/brief", "north") as store:
        (refusal,) = store.send([Point("line", "feed", 1e9, {"kg": 1.0})])
    assert "retention" in refusal


def test_a_newer_schema_is_refused(influxd):
    influxd.write([f"line,plant=north,schema=2,source=feed kg=1 {T0 * 1000}"], "newer")
    with pytest.raises(InputError, match=r"schema 2.*upgrade"):
        InfluxStore(f"{influxd.url}/newer", "north").read("line")


def test_a_login_is_checked_and_never_shown(tmp_path, monkeypatch):
    with Influxd(tmp_path, http="auth-enabled = true") as server:
        server.query("CREATE USER ann WITH PASSWORD 'open sesame' WITH ALL PRIVILEGES")
        monkeypatch.setenv("TWIN_INFLUX_USERNAME", "ann")
        monkeypatch.setenv("TWIN_INFLUX_PASSWORD", "open barley")
        with pytest.raises(InfluxUnavailable, match="TWIN_INFLUX_PASSWORD") as refusal:
            InfluxStore(server.url, "north").write(minutes(1))
        assert "barley" not in str(refusal.value)
        monkeypatch.setenv("TWIN_INFLUX_PASSWORD", "open sesame")
        with InfluxStore(server.url, "north") as store:
            store.write(minutes(2))
            assert len(store.read("line")) == 2


def test_a_v2_write_carries_token_organisation_bucket_and_precision(scripted, monkeypatch):
    monkeypatch.setenv("TWIN_INFLUX_TOKEN", "t0ken")
    monkeypatch.setenv("TWIN_INFLUX_ORG", "city works")
    scripted.answer = lambda *_: (204, None)
    InfluxStore(f"{scripted.url}/proxy/hall%202", "north").write(minutes(1))
    parameters = {"org": "city works", "bucket": "hall 2", "precision": "ms"}
    assert scripted.calls == [("/proxy/api/v2/write", parameters, "Token t0ken")]


@pytest.mark.parametrize(
    ("status", "message", "advice"),
    [
        (429, "too many requests", "try again later"),
        (503, "starting", "try again later"),
        (401, "token t0ken is not known", "TWIN_INFLUX_TOKEN"),
        (404, 'organization name "twin" not found', "TWIN_INFLUX_ORG"),
        (404, 'bucket "twin" not found', "create 'twin'"),
        (400, "Client sent an HTTP request to an HTTPS server.", "http or https"),
    ],
)
def test_trouble_with_the_server_costs_no_point(scripted, monkeypatch, status, message, advice):
    monkeypatch.setenv("TWIN_INFLUX_TOKEN", "t0ken")
    scripted.answer = lambda *_: (status, {"message": message}, ("Retry-After", "7"))
    with pytest.raises(InfluxUnavailable, match=advice) as failure:
        InfluxStore(scripted.url, "north").send(minutes(4))
    assert failure.value.retry_after_s == 7
    assert "t0ken" not in str(failure.value)


@pytest.mark.parametrize("status", [200, 302])
def test_a_login_page_in_front_of_the_server_is_no_receipt(scripted, status):
    scripted.answer = lambda *_: (status, "<html>Sign in</html>")
    with pytest.raises(InfluxUnavailable, match="InfluxDB's address"):
        InfluxStore(scripted.url, "north").send(minutes(1))


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")
def test_https_trusts_a_private_authority_only_when_told(scripted, tmp_path, monkeypatch):
    command = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=influx "
        "-addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem"
    )
    subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "cert.pem", tmp_path / "key.pem")
    accept = scripted.socket.accept
    scripted.get_request = lambda: (context.wrap_socket(accept()[0], server_side=True), None)
    scripted.answer = lambda *_: (204, None)
    url = scripted.url.replace("http", "https")

    with pytest.raises(InfluxUnavailable, match="TWIN_INFLUX_CA_FILE"):
        InfluxStore(url, "north").write(minutes(1))
    monkeypatch.setenv("TWIN_INFLUX_CA_FILE", str(tmp_path / "cert.pem"))
    InfluxStore(url, "north").write(minutes(1))
    assert len(scripted.calls) == 1


def test_an_authority_that_is_no_certificate_is_refused_at_once(tmp_path, monkeypatch):
    (tmp_path / "ca.pem").write_text("not a certificate")
    monkeypatch.setenv("TWIN_INFLUX_CA_FILE", str(tmp_path / "ca.pem"))
    with pytest.raises(InputError, match=r"TWIN_INFLUX_CA_FILE: cannot read .* as a PEM"):
        InfluxStore(f"https://127.0.0.1:{free_ports(1)[0]}", "north")


def test_an_answer_that_is_no_json_object_is_shown_as_text(scripted):
    scripted.answer = lambda *_: (502, "Bad Gateway")
    with pytest.raises(InfluxUnavailable, match=r'refused \("Bad Gateway"\)'):
        InfluxStore(scripted.url, "north").read("line")


def test_series_that_influxdb_3_calls_too_old_to_show_are_listed(scripted):
    def answer(_, parameters):
        statement, rows = parameters.get("q", "").strip(), []
        if statement.startswith("SHOW"):
            rows = [["line"]] if "WHERE" in statement else [["bale"], ["cpu"], ["line"]]
        elif 'FROM "bale"' in statement:
            rows = [[T0 * 1000]]
        return 200, {"results": [{"series": [{"columns": ["c"], "values": rows}]} if rows else {}]}

    scripted.answer = answer
    assert InfluxStore(scripted.url, "north").measurements() == ["bale", "line"]


@pytest.mark.parametrize(
    "refusal",
    [
        "Query would exceed file limit of 432 parquet files",
        "Query would scan 432 Parquet files, exceeding the file limit",
        "Query would process 10001 parquet files, which exceeds the limit",
    ],
)
def test_a_period_over_the_file_limit_of_influxdb_3_is_read_in_parts(scripted, refusal):
    def answer(_, parameters):
        start, end = map(int, re.findall(r"(\d+)ms", parameters["q"]))
        if end - start > 72 * 3_600_000:
            return 200, {"results": [{"error": refusal}]}
        return 200, {"results": [{"series": [{"columns": ["a", "b"], "values": [[start, end]]}]}]}

    scripted.answer = answer
    parts = InfluxApi(scripted.url).query_period("SELECT * FROM m WHERE", 0, 864_000_000, "")
    step = 216_000_000
    assert [part.rows for part in parts] == [[[n * step, (n + 1) * step]] for n in range(4)]


@pytest.mark.parametrize("between", ["", "\n", "\r\n"])
def test_chunks_are_read_whatever_stands_between_them(scripted, between):
    parts = [{"columns": ["time", "v"], "values": [[n, "}{\u2028"]]} for n in range(3)]
    chunks = (json.dumps({"results": [{"series": [part]}]}, ensure_ascii=False) for part in parts)
    body = "".join(chunk + between for chunk in chunks).encode()
    scripted.answer = lambda *_: (200, body)
    assert [s.rows for s in InfluxApi(scripted.url).query("q")] == [p["values"] for p in parts]

    scripted.answer = lambda *_: (200, body[:-9])
    with pytest.raises(InfluxUnavailable, match="not InfluxQL's"):
        InfluxApi(scripted.url).query("q")


def test_a_batch_that_has_expired_whole_takes_one_request(scripted):
    """InfluxDB 2.7 names the oldest and the newest point before the count, and the bucket after."""
    message = f"partial write: {'points outside retention policy ' * 12}dropped=200 {'x' * 70}"
    scripted.answer = lambda *_: (422, {"message": message})

    refusals = InfluxStore(scripted.url, "north").send(minutes(200))

    assert (len(refusals), len(scripted.calls)) == (200, 1)
    assert len(refusals[0]) < 400


def test_a_mistyped_bucket_is_not_taken_for_an_empty_one(influxd):
    influxd.query("CREATE DATABASE unused")
    assert InfluxStore(f"{influxd.url}/unused", "north").measurements() == []
    with pytest.raises(InfluxUnavailable, match="'unusde' not found"):
        InfluxStore(f"{influxd.url}/unusde", "north").measurements()


def influxdb_3(path, _):
    return (200, {"version": "3.10.1", "revision": "0"}) if path == "/ping" else (204, None)


def test_the_twins_series_are_not_read_from_influxdb_3(scripted):
    scripted.answer = influxdb_3
    store = InfluxStore(scripted.url, "north")

    for read in (
        store.read,
        store.span,
        lambda m: store.sums(m, 0, 1),
        lambda _: store.measurements(),
    ):
        with pytest.raises(InputError, match=r"version 3.*--data alone, or use InfluxDB 1 or 2"):
            read("line")
    with pytest.raises(InfluxUnavailable, match=r"cannot DELETE.*new bucket"):
        store.erase("line", (0, 1))
    assert [path for path, *_ in scripted.calls] == ["/ping"]


def test_an_influxdb_3_that_starts_late_gets_the_points_and_one_warning(scripted, tmp_path, caplog):
    scripted.answer = lambda *_: (503, "starting")
    with SqliteStore(tmp_path / "series.sqlite") as own:
        own.write(minutes(200))
        forwarder = Forwarder(own.path, InfluxStore(scripted.url, "north"), poll_s=0.01)
        forwarder.start()
        wait_until(lambda: forwarder.health()["last_error"])
        scripted.answer = influxdb_3
        wait_until(lambda: not forwarder.health()["waiting"])
        assert forwarder.health()["last_error"] is None
        forwarder.stop()

    assert [forwarder.caveat in message for message in caplog.messages] == [False, True]


def test_a_server_that_is_away_is_named():
    url = f"http://127.0.0.1:{free_ports(1)[0]}"
    with pytest.raises(InfluxUnavailable, match=f"{url} cannot be reached"):
        InfluxStore(url, "north").read("line")


@pytest.mark.parametrize(
    "url", ["", "127.0.0.1:8086", "http://127.0.0.1:x", "http://ann:sesame@127.0.0.1:8086"]
)
def test_a_wrong_address_is_refused_and_not_repeated(url):
    with pytest.raises(InputError, match="InfluxDB address") as refusal:
        InfluxStore(url, "north")
    assert "sesame" not in str(refusal.value)
