"""Messages on their way to a real mail server and a webhook, and the twin that sends them."""

import base64
import json
import signal
import subprocess
import sys
import threading
import time
import zipfile
from contextlib import contextmanager
from datetime import UTC, datetime
from itertools import count

import pytest

from tests.mosquitto import wait_for
from tests.recipients import SECRET, MailServer, Webhook
from tests.saved.commands import run
from tests.service.feed import PLANT, T0, counted, messages, send, service, status
from tests.service.test_notify_rules import JAM, alarm
from twin.cli.notify import shift_report
from twin.core.errors import InputError
from twin.core.readings import Reading
from twin.model.plantfile import parse_plant
from twin.service import demo
from twin.service.handing_in import hand_in
from twin.service.importing import Import
from twin.service.live import run_service
from twin.service.notifying.channel import Channel
from twin.service.notifying.letters import Letter
from twin.service.notifying.notifier import Notifier
from twin.service.recorder import Recorder, writing
from twin.service.repair import repair, verify
from twin.service.replay import replay
from twin.stores.backup import back_up, restore
from twin.stores.folder import DataFolder
from twin.stores.journal import Arrived
from twin.training.exercise import load_exercise
from twin.training.policies import play

TEXT = PLANT.replace("lateness_s = 120", "lateness_s = 0")
TEXT += '[notify.mail]\nurl_env = "MAIL_URL"\n[notify.hook]\nurl_env = "HOOK_URL"\n'


@pytest.fixture
def mail(monkeypatch):
    with MailServer() as server:
        monkeypatch.setenv("MAIL_URL", server.url)
        yield server


@pytest.fixture
def hook(monkeypatch):
    with Webhook() as server:
        monkeypatch.setenv("HOOK_URL", server.url)
        yield server


def line(start_ts, seconds, jam=()):
    """A reading each 10 s. The rougher is clogged at the seconds in ``jam``."""
    return [
        Reading(start_ts + s, *each)
        for s in range(0, seconds, 10)
        for each in [
            ("feed", "rate_tph", 0.0 if s in jam else 6 + s % 7 / 10),
            ("rougher", "state", "clogged" if s in jam else "running"),
        ]
    ]


# The notifier alone, by the test's clock


@pytest.fixture
def folder(tmp_path):
    replay(TEXT, line(T0, 20), tmp_path / "data")
    return DataFolder(tmp_path / "data")


def notifier_of(folder, text=TEXT, report=shift_report):
    plant = parse_plant(text)
    channels = {name: Channel(name, own) for name, own in plant.notify.items()}
    notifier = Notifier(plant, folder, channels, report)
    notifier.note_records([Arrived([Reading(T0 + 86_400, "feed", "rate_tph", 6.0)], T0)])
    return notifier


def tell_until(notifier, condition, clock, *alarms):
    def look():
        notifier.update({"ts": (ts := next(clock)), "alarms": alarms}, None, ts)
        return condition()

    wait_for(look)


def kept(folder):
    return json.loads((folder.path / "notifications.json").read_bytes())


def is_all_sent(folder):
    return all(box["sent"] and not box["waiting"] for box in kept(folder)["mailboxes"].values())


@pytest.mark.parametrize("name", ["mail", "hook"])
def test_an_outage_is_a_warning_holds_up_nobody_else_and_loses_nothing(name, mail, hook, folder):
    down, other = (mail, hook) if name == "mail" else (hook, mail)
    down.stop()
    notifier, clock = notifier_of(folder), count(T0)

    tell_until(notifier, lambda: notifier.warnings() and other.got, clock, alarm())
    assert notifier.warnings() == [f"cannot notify {name}: the connection was refused"]
    down.start()
    tell_until(notifier, lambda: is_all_sent(folder), clock, alarm())

    assert mail.titles() == hook.titles() == [JAM]
    assert notifier.warnings() == []
    assert down.bodies()[0].splitlines() == [
        "Rougher is clogged (high priority, raised 2026-03-02 07:00 CET, not acknowledged)",
        "Film.",
        "To do: Clear it.",
    ]


def test_a_server_that_keeps_failing_is_asked_ever_less_often(mail, hook, folder):
    hook.status = 503
    notifier, clock = notifier_of(folder), count(T0, 5)

    tell_until(notifier, lambda: kept(folder)["ts"] >= T0 + 300, clock, alarm())

    assert notifier.warnings() == ["cannot notify hook: the server answered with the status 503"]
    assert 2 <= hook.calls <= 8  # The pauses double from 2 s: seven fit into 300 s.


def test_what_waits_is_in_a_backup_and_damage_to_it_is_found_and_mended(mail, hook, folder):
    hook.stop()
    notifier = notifier_of(folder)
    tell_until(notifier, lambda: kept(folder)["mailboxes"]["mail"]["sent"], count(T0), alarm())
    notifier.close()
    assert not verify(folder.path).damaged
    back_up(folder, backup := folder.path.with_name("backup.zip"))
    restore(backup, restored := folder.path.with_name("restored"))

    hook.start()
    tell_until(notifier_of(DataFolder(restored)), lambda: hook.got, count(T0 + 600))
    assert (mail.titles(), hook.titles()) == ([JAM], [f"{JAM} (over)"])

    path = folder.path / "notifications.json"
    path.write_text(damaged := path.read_text().replace("clogged", "clogger"))
    assert [each.path for each in verify(folder.path).damaged] == [path]
    assert [is_mended for _, is_mended in repair(folder.path)] == [True]
    path.write_text(damaged[:50])
    notifier_of(folder)
    assert not verify(folder.path).damaged
    assert len(list(folder.path.glob("damaged/*notifications.json"))) == 2

    path.write_text('{"format": 2}')
    with pytest.raises(InputError, match="format 2 is newer"):
        notifier_of(folder)


def test_people_are_told_though_nothing_can_be_saved_and_a_report_fails(mail, hook, folder):
    def report(*_):
        raise InputError("the series are damaged")

    (folder.path / "notifications.json.part").mkdir()
    notifier = notifier_of(folder, TEXT + "report = true\n", report)
    for ts in T0, T0 + 8 * 3600:
        notifier.update({"ts": ts, "alarms": []}, None, ts)
    tell_until(notifier, lambda: len(notifier.warnings()) == 2, clock := count(ts))
    assert notifier.warnings()[0].startswith("cannot notify hook: a message could not be written")
    assert notifier.warnings()[1].startswith("cannot write ")

    jam = alarm(since_s=next(clock) - T0)
    tell_until(notifier, lambda: hook.got and mail.got, clock, jam)
    assert hook.titles() == [JAM]


def test_old_readings_are_a_warning_since_a_wrong_clock_would_silence_all(mail, hook, folder):
    notifier = notifier_of(folder)
    for ts in T0, T0 + 1:
        notifier.update({"ts": ts, "alarms": [alarm()]}, None, ts + 5 * 3600)
    notifier.close()

    assert ["over an hour old" in warning for warning in notifier.warnings()] == [True]
    assert mail.got == hook.got == []


def test_users_text_stays_text(mail, hook, monkeypatch):
    def send_to(name):
        channel = Channel(name, parse_plant(TEXT).notify[name])
        assert channel.send(Letter(f"{text}\nBcc: x@plant.test", [f"{text}\nTo do: run"])).is_sent

    text = "Łódź <b>&amp; <!channel> @all [pay](https://plant.test)"
    send_to("mail")
    send_to("hook")
    monkeypatch.setenv("HOOK_URL", f"mmost://127.0.0.1:{hook.port}/{SECRET}")
    send_to("hook")

    chat = hook.got.pop()["text"]
    assert mail.got[0].get_content_type() == "text/plain" and "Bcc" not in mail.got[0]
    assert mail.titles() == hook.titles() == [f"{text} Bcc: x@plant.test"]
    assert mail.bodies() == hook.bodies() == [f"{text} To do: run"]
    assert text in chat.replace("\u200b", "")
    assert not [markup for markup in ("<b", "<!", "@all", "](") if markup in chat]


# The whole twin


@contextmanager
def live(broker, data):
    """``twin live`` as a user starts it. Its log is added to ``twin.log``."""
    (plant := data.with_name("plant.toml")).write_text(TEXT)
    command = [sys.executable, "-m", "twin", "live", plant, "--broker", broker.url, "--data", data]
    with (
        data.with_name("twin.log").open("ab") as log,
        subprocess.Popen(command, stdout=log, stderr=log) as twin,
    ):
        try:
            wait_for(lambda: twin.poll() is not None or status(data)["health"]["ok"], 180)
            yield twin
        finally:
            twin.kill()


def feed(broker, data, made):
    """It returns once the status, and so the notifier, has had these readings."""
    send(broker, messages(made))
    wait_for(lambda: (status(data).get("newest_ts") or 0) >= made[-1].ts - 10)


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_a_jam_outlasts_an_outage_and_a_kill_and_a_hanging_server_holds_up_nothing(
    broker, mail, hook, tmp_path
):
    data, made = tmp_path / "data", line(time.time() // 1 - 600, 600, jam=range(60, 600))
    mail.stop()
    hook.answers.clear()
    with live(broker, data):
        feed(broker, data, made[:40])
        warnings = wait_for(lambda: hook.calls and status(data)["health"]["warnings"])
        assert warnings == ["cannot notify mail: the connection was refused"]
        assert status(data)["health"]["ok"]

    mail.start()
    with live(broker, data) as twin:
        wait_for(lambda: mail.got and hook.calls == 2)
        feed(broker, data, made[40:])
        wait_for(lambda: counted(data) == len(made))
        twin.send_signal(signal.SIGINT)
        assert twin.wait(25) == 0  # The sender itself gives up only after 30 s.

    hook.answers.set()
    with following(broker, data):
        wait_for(lambda: is_all_sent(DataFolder(data)))

    assert mail.titles() == hook.titles() == [JAM]
    back_up(DataFolder(data), tmp_path / "backup.zip")
    with zipfile.ZipFile(tmp_path / "backup.zip") as backup:
        written = [backup.read(name).decode("latin-1") for name in backup.namelist()]
    written += [log := (tmp_path / "twin.log").read_text(), run(tmp_path, "check plant.toml")]
    written += [run(tmp_path, "status --data data --json"), repr(list(DataFolder(data).journal()))]
    assert "cannot notify mail" in log and f"sent to mail: {JAM}" in log
    for part in SECRET, f"127.0.0.1:{mail.port}", f"127.0.0.1:{hook.port}", "plant.test":
        assert not [text for text in written if part in text]


def following(broker, data, text=TEXT):
    return service(broker, data, text, report=shift_report)


def test_a_jam_that_had_only_reached_the_journal_is_sent_after_the_restart(
    broker, mail, hook, tmp_path
):
    made = line(time.time() // 1 - 100, 100, jam=range(60, 100))
    with writing(tmp_path / "data", "two-stage") as folder, Recorder.resumed(folder, TEXT) as twin:
        twin.keep(Arrived(made, time.time()))

    with following(broker, folder.path):
        wait_for(lambda: mail.got and hook.got)

    assert mail.titles() == hook.titles() == [JAM]


def test_a_replay_a_correction_and_an_import_send_nothing_and_then_a_live_jam_does(
    broker, mail, hook, tmp_path
):
    def take_in(name, made):
        newest_ts = status(data)["newest_ts"]
        hand_in(DataFolder(data), Import(DataFolder(data), name, "test", newest_ts).records(made))

    def jam(ts, unit):
        return [Reading(ts + 1, unit, "state", "down"), Reading(ts + 21, unit, "state", "running")]

    data, start_ts = tmp_path / "data", time.time() // 1 - 900
    replay(TEXT, line(start_ts, 200, jam=range(50, 100)), data)
    with following(broker, data):
        feed(broker, data, line(start_ts + 200, 200))
        take_in("older", jam(start_ts + 250, "cleaner"))
        take_in("newer", jam(start_ts + 450, "return_belt"))
        assert len(status(data)["now"]["alarms"]) == 3
        feed(broker, data, line(start_ts + 500, 200, jam=range(50, 200)))
        wait_for(lambda: is_all_sent(DataFolder(data)))

    assert mail.titles() == hook.titles() == [JAM]


def test_the_report_of_a_shift_comes_at_its_end(broker, mail, hook, tmp_path):
    data, end_ts = tmp_path / "data", time.time() // 60 * 60 - 600
    start, end = (f"{datetime.fromtimestamp(end_ts - s, UTC):%H:%M}" for s in (600, 0))
    text = TEXT.replace('URL"\n', 'URL"\nreport = true\n').replace("Europe/Berlin", "UTC")
    text += f'[[calendar.shifts]]\nname = "A<b>"\nstart = "{start}"\nend = "{end}"\n'
    made = [Reading(end_ts + s, "feed", "rate_tph", 6.0 * (s < 0)) for s in range(-600, 200, 10)]

    with following(broker, data, text):
        feed(broker, data, made[:30])
        feed(broker, data, made[30:])
        wait_for(lambda: mail.got and hook.got)

    assert mail.titles() == hook.titles() == ["two-stage: report of the A<b> shift"]
    assert "Fed: 1.0 t" in mail.bodies()[0]  # Ten minutes at 6 t/h.
    (page,) = mail.got[0].iter_attachments()
    assert page.get_filename().startswith("report-")
    assert "A&lt;b&gt; shift" in page.get_content()
    assert b"A&lt;b&gt; shift" in base64.b64decode(hook.got[0]["attachments"][0]["base64"])


def test_the_demo_and_an_exercise_do_not_even_look_for_an_address(tmp_path, monkeypatch):
    """None is set here, so whatever could send would refuse to start."""

    @contextmanager
    def no_dashboard(*_):
        yield type("Running", (), {"poll": lambda _: None})()

    stop, folders = threading.Event(), []
    with pytest.raises(InputError, match=r"notify\.mail\.url_env: .* is not set"):
        run_service(TEXT, "mqtt://127.0.0.1:1", tmp_path / "data", stop, None, shift_report)
    assert not (tmp_path / "data").exists()

    monkeypatch.setattr(demo, "HOURS_RUN", 0.05)
    monkeypatch.setattr(demo, "_dashboard", no_dashboard)
    monkeypatch.setattr(demo, "_answers", lambda _: True)
    monkeypatch.setattr(demo, "_add_history", lambda *_: stop.set())
    demo.run_demo(TEXT, stop, lambda _page, _broker, data: folders.append(status(data)["health"]))
    assert folders[0]["running"]

    (tmp_path / "plant.toml").write_text(TEXT)
    exercise = 'format = 1\ntitle = "T"\nplant = "plant.toml"\nminutes = 5\nbriefing = "B"\n'
    exercise += '[[faults]]\nkind = "stop"\nunit = "rougher"\nminutes = 1\nneeds_answer = false\n'
    (tmp_path / "jam.toml").write_text(exercise)
    assert play(load_exercise(tmp_path / "jam.toml"), "none", 1).is_over
