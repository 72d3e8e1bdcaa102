"""The dashboard's script without a browser: the login, the stores, and the What-if page."""

import re
import shutil
from unittest.mock import Mock

import pytest
import streamlit as st

from tests.dashboard.visitor import Visitor
from tests.influx import Influxd, wait_until
from tests.whatif.shifts import BREAKDOWN, JAM, PLANT_TEXT, START, readings
from twin.core.roles import Role
from twin.core.series import Point
from twin.dashboard import console
from twin.dashboard.common.context import Context
from twin.dashboard.operate.frame import Frame
from twin.service.replay import replay
from twin.stores.folder import DataFolder
from twin.stores.influx import InfluxStore
from twin.stores.sqlite import SqliteStore
from twin.stores.users import Users
from twin.whatif.pool import Pool
from twin.whatif.scenario import load_scenario

PASSWORDS = {"OPERATOR": "open sesame", "VIEWER": "just looking"}
# Both units have one name, and an alarm is always on.
TEXT = (
    re.sub(r"(\[units\.\w+\])", r'\1\nname = "Machine"', PLANT_TEXT)
    + "[alarms]\nmin_recovery = { bales = 0.99 }\n"
)


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    data = tmp_path_factory.mktemp("console") / "data"
    replay(TEXT, readings([JAM, BREAKDOWN]), data)
    return data


@pytest.fixture
def visit(data, monkeypatch):
    def opened(title, influx_url="", folder=data):
        return Visitor(monkeypatch, title, folder, influx_url)

    return opened


@pytest.fixture
def passwords(monkeypatch):
    monkeypatch.setattr("twin.dashboard.common.passwords._PENALTY_S", 0)
    for role, password in PASSWORDS.items():
        monkeypatch.setenv(f"TWIN_{role}_PASSWORD", password)


@pytest.mark.parametrize(
    ("title", "entry"),
    [("Quality", "Enter audit"), ("Downtime", "Save reason"), ("Alarms and sensors", "Shelve 1 h")],
)
def test_nothing_shows_without_a_password_and_only_operators_write(visit, passwords, title, entry):
    visitor = visit(title)
    visitor.sign_in("open sesamé")
    assert visitor.app.error[0].value == "That password is wrong."
    assert (visitor.text, visitor.buttons) == ("", ["Sign in"])

    for role, password in PASSWORDS.items():
        visitor.sign_in(password)
        assert "yard" in visitor.text
        assert (entry in visitor.buttons) == (role == "OPERATOR")
        visitor.press(f"Sign out ({role.lower()})")
        assert (visitor.text, visitor.buttons) == ("", ["Sign in"])


@pytest.fixture
def users(data, tmp_path):
    """One of each role, and named after it, in a copy of the data folder."""
    users = Users(shutil.copytree(data, tmp_path / "data"))
    for role in Role:
        users.add(role.title(), role, "open sesame")
    return users


@pytest.mark.parametrize(
    ("role", "said"), [(None, "you are signed out"), (Role.VIEWER, "sign in as an operator")]
)
def test_the_login_is_checked_again_at_the_write(visit, users, monkeypatch, role, said):
    """The forms are offered to a viewer, or the user is removed while the page is being drawn."""
    true_enter, authors = Frame.enter, []

    def enter(frame, *arguments):
        authors.append(frame.context.visitor.name)
        if role is None:
            users.remove("operator")
        return true_enter(frame, *arguments)

    monkeypatch.setattr(Frame, "enter", enter)
    monkeypatch.setattr(console, "Context", lambda *given: Context(*given[:4], True, *given[5:]))
    visitor = visit("Quality", folder=users.path.parent)
    visitor.sign_in("open sesame", role or "operator")
    visitor.widget("number_input", "Bottles").set_value(4.0)

    visitor.press("Enter audit")

    assert authors == [(role or "operator").title()]
    assert said in visitor.app.error[0].value
    assert not DataFolder(users.path.parent).inbox.names()


def test_a_page_says_why_nobody_can_sign_in(visit, users, passwords):
    visitor = visit("Overview", folder=users.path.parent)
    visitor.sign_in(PASSWORDS["OPERATOR"], "")
    assert "yard" in visitor.text

    users.path.write_text("")
    visitor.run()

    assert "users.json: this file is damaged" in visitor.text
    assert "yard" not in visitor.text and not visitor.buttons


def test_a_twin_that_loses_to_the_audits_is_shown_up(visit, data, tmp_path):
    """The audits are from before the shift on show, and have no interval, as in format 1."""
    assert "Too few audits" in visit("Accuracy").text
    assert "See Accuracy" not in visit("Overview").text
    shutil.copytree(data, copy := tmp_path / "data")
    fields = {"sample_kg": 50.0, "purity": 0.9, "expected_purity": 0.95}
    with SqliteStore(copy / "series.sqlite") as series:
        series.write(Point("audit", "bales", START - 86_400 * n, fields) for n in range(1, 10))

    assert "predict purity better than the twin: Bales" in visit("Overview", folder=copy).text
    page = visit("Accuracy", folder=copy).text
    for said in (">8<", ">5.0<", "Twin is worse", "Mean error, in percentage points"):
        assert said in page
    assert "Audits within the 90 % interval" not in page


def test_each_of_two_units_with_one_name_can_be_chosen(visit):
    visitor = visit("Line")
    assert visitor.widget("selectbox", "Unit").options == ["Machine", "Machine (2)"]
    assert ">5 min<" in visitor.text

    visitor.widget("selectbox", "Unit").select("belt")
    visitor.run()

    assert ">10 min<" in visitor.text


def test_a_unit_without_wear_is_as_if_clean_whatever_its_drift(visit, monkeypatch):
    true_status = DataFolder.status

    def drifted(folder):
        status = true_status(folder)
        status["now"]["units"]["sorter"]["drift"] = {"bottles": 1.0}
        return status

    monkeypatch.setattr(DataFolder, "status", drifted)
    curves = dict(re.findall(r'<path class="(own[^"]*)" d="([^"]*)', visit("Line").text))

    assert curves["own dotted"] == curves["own"]


def test_the_present_purity_is_set_against_the_period_to_compare_with(visit, monkeypatch):
    true_status = DataFolder.status

    def live(folder):
        status = true_status(folder)
        status["health"]["recording"] = False
        return status

    def note():
        return re.search(r'"purity_now">[^<]*</div><div class="small">([^<]*)', visitor.text)[1]

    monkeypatch.setattr(DataFolder, "status", live)
    visitor = visit("Quality")
    assert re.fullmatch(r"[\d.]+\u2013[\d.]+", note())

    visitor.widget("selectbox", "Compare with").select("The period before")
    visitor.run()

    assert note().startswith("against ")


def test_no_refresh_is_set_up_before_the_page_is_known(visit, monkeypatch):
    """On a slow start, such a refresh can leave the browser with an empty page."""
    calls = Mock()
    for name in "navigation", "fragment":
        calls.attach_mock(spy := Mock(wraps=getattr(st, name)), name)
        monkeypatch.setattr(st, name, spy)

    visit("Overview")

    assert [name for name, *_ in calls.mock_calls][:2] == ["navigation", "fragment"]


def test_a_page_waits_while_the_disk_fails(visit, monkeypatch):
    def fail(_):
        raise OSError(5, "disk I/O error")

    monkeypatch.setattr(DataFolder, "status", fail)

    assert "disk I/O error. This page opens when" in visit("Overview").text


@pytest.mark.skipif(not shutil.which("influxd"), reason="influxd is not installed")
def test_totals_are_whole_while_influxdb_lacks_points_or_is_away(visit, tmp_path, monkeypatch):
    monkeypatch.setattr("twin.queries.fallback._KEEP_SPAN_S", 0.0)
    with Influxd(tmp_path) as influxd:
        with InfluxStore(influxd.url, "yard") as store:
            store.write([Point("line", "feed", START, {"feed_kg": 75.0})])  # The first minute.
        visitor = visit("Overview", influxd.url)
        assert visitor.figure("feed") == "4.5 t"
        assert "InfluxDB" not in visitor.text

    visitor.run()
    visitor.run()

    assert visitor.figure("feed") == "4.5 t"
    assert re.search("InfluxDB.*trends come from the data folder", visitor.text)


@pytest.fixture
def asker(visit, monkeypatch):
    """A visitor of the What-if page, whose runs stay in this process."""
    monkeypatch.setattr("twin.whatif.job.Pool", lambda background: Pool(1))
    return visit("What-if")


def answered(asker):
    asker.widget("number_input", "Pairs of runs").set_value(2)
    asker.press("Run")
    wait_until(lambda: not asker.app.session_state["whatif-job"].is_running)
    asker.run()
    return asker


def test_a_what_if_without_a_stop_is_run_and_saved(asker, data):
    for typed, said in (
        ("clogg.mtbf_min=1", "did you mean 'clog'"),
        ("capacity_tph=9", "capacity"),
    ):
        asker.widget("text_input", "Any key of the plant file").set_value(f"units.belt.{typed}")
        asker.press("Add the key")
        assert said in asker.text
    assert asker.widget("selectbox", "Recorded stop").value == (
        "belt",
        START + 1200,
    )  # The longest.
    asker.press("Take this stop out")

    assert answered(asker).figure("feed_t") == "+1.00 t"  # 10 minutes at 6 t/h.
    assert re.search(r"within [01]\.\d %", asker.figure("match"))

    asker.press("Save")
    asker.widget("text_input", "Name").set_value("No stops")
    asker.press("Save it")
    saved = load_scenario(data / "whatif" / "no-stops.toml")
    assert saved.settings == {"units.belt.capacity_tph": 9} and len(saved.remove_stops) == 1


def test_only_an_engineer_who_is_still_a_user_saves_a_what_if(visit, users, monkeypatch):
    monkeypatch.setattr("twin.whatif.job.Pool", lambda background: Pool(1))
    folder, save = users.path.parent, "Save"
    for name in ("operator", "engineer"):
        asker = visit("What-if", folder=folder)
        asker.sign_in("open sesame", name)
        asker.press("Take this stop out")
        assert (save in answered(asker).buttons) == (name == "engineer")
    asker.press(save)
    asker.widget("text_input", "Name").set_value("In time")
    asker.press("Save it")
    asker.press(save)

    monkeypatch.setattr("twin.dashboard.whatif.page.form.show", lambda *_: users.remove("engineer"))
    asker.widget("text_input", "Name").set_value("Too late")
    asker.press("Save it")

    assert "you are signed out" in asker.refusal
    assert (folder / "whatif" / "in-time.toml").exists()
    assert not (folder / "whatif" / "too-late.toml").exists()


def test_an_uploaded_plant_outlives_refused_ones_and_runs_in_a_look_ahead(asker):
    def upload(name, text):
        asker.app.file_uploader[0].set_value((name, text.encode("utf-16"), "text/plain"))
        asker.press("Use this plant")

    asker.widget("text_input", "Any key of the plant file").set_value("units.belt.clog=none")
    asker.press("Add the key")
    upload("better: 2.toml", TEXT.replace("bottles = 0.9,", "bottles = 1.0,"))
    upload("broken.toml", TEXT + "[")
    assert "broken.toml" in asker.text
    upload("beltless.toml", TEXT.replace("belt", "band"))
    assert "The plant better-2.toml" in asker.text
    asker.widget("selectbox", "Period").select("From now, looking ahead")
    asker.run()
    asker.widget("number_input", "Hours ahead").set_value(0.5)

    result = answered(asker).app.session_state["whatif-job"].result

    assert result["start"] == START + 3600
    assert result["variant"]["products"]["bales"]["recovery"] == pytest.approx(1, abs=0.01)
    assert asker.figure("residue_t").startswith("\u2212")
