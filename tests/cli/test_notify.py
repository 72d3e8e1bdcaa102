"""``twin notify``, and the plant file's recipients."""

import io
import logging
import re
from pathlib import Path

import pytest
from typer.testing import CliRunner

from tests.recipients import SECRET, MailServer, Webhook
from tests.saved.commands import run
from tests.service.feed import PLANT
from twin.cli import app
from twin.model.plantfile import bundled, load_plant

MANUAL = (Path(__file__).parents[2] / "docs" / "notifications.md").read_text(encoding="utf-8")
URL = f"json://127.0.0.1:1/{SECRET}"
BY_FILE = '[notify.lead]\nurl_file = "url"\n'


def refusal(here, line, code):
    with pytest.raises(AssertionError, match=f"ended with {code}") as error:
        run(here, line)
    said = str(error.value).partition("ended with")[2]
    assert SECRET not in said and "127.0.0.1" not in said
    return said


def test_it_is_off_by_default(tmp_path):
    assert not any(load_plant(name).notify for name in bundled())
    assert "names no recipient" in refusal(tmp_path, "notify single-stream", 2)


def test_the_manuals_recipients_get_a_test_message(tmp_path, monkeypatch):
    tables = re.search(r"```toml\n(.*?)```", MANUAL, re.DOTALL)[1]
    (tmp_path / "plant.toml").write_text(PLANT + tables)
    with MailServer() as mail, Webhook() as hook:
        monkeypatch.setenv("SHIFT_LEAD_URL", hook.url)
        (tmp_path / "manager.url").write_text(f"{mail.url}\r\n", encoding="utf-16")

        assert run(tmp_path, "notify plant.toml") == "Sent to shift_lead\nSent to manager\n"
        assert run(tmp_path, "notify plant.toml manager") == "Sent to manager\n"

    assert mail.titles() == 2 * hook.titles() == 2 * ["two-stage: test message"]
    assert "Alarms of high priority, if nobody acknowledges them for 15 min" in mail.bodies()[0]
    assert "did you mean 'manager'" in refusal(tmp_path, "notify plant.toml manger", 2)
    assert "not an address" in refusal(tmp_path, f"notify plant.toml {URL}", 2)


@pytest.mark.parametrize(
    ("old", "new", "cause", "mails"),
    [
        (f"twin:{SECRET}", "twin:wrong", "the server refused the login", 0),
        ("mailto:", "mailtos:", "the server does not speak TLS on this port", 0),
        (f"to={SECRET}", "to=gone", "the server refused the sender or an addressee", 0),
        ("&to=", "&to=gone@plant.test,", "some of its addressees were refused", 1),
        ("&to=", "&cc=gone@plant.test&to=", "some of its addressees were refused", 1),
    ],
)
def test_a_failure_has_a_cause_and_no_address(tmp_path, monkeypatch, old, new, cause, mails):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(logging.root, "handlers", [logging.StreamHandler(log := io.StringIO())])
    Path("plant.toml").write_text(PLANT + BY_FILE)
    with MailServer() as mail:
        Path("url").write_text(mail.url.replace(old, new))
        result = CliRunner().invoke(app, ["notify", "plant.toml"], catch_exceptions=False)

    assert (result.exit_code, result.output) == (1, f"Cannot notify lead: {cause}\n")
    assert len(mail.got) == mails
    assert not re.search(r"plant\.test|127\.0\.0\.1", log.getvalue())


@pytest.mark.parametrize(
    "url", [f"{SECRET}@plant.test", f"nosuch://{SECRET}", f"{URL} {URL}2", f"json://[{SECRET}"]
)
def test_an_address_of_no_use_is_refused_and_not_repeated(tmp_path, url):
    (tmp_path / "plant.toml").write_text(PLANT + BY_FILE)
    (tmp_path / "url").write_text(url)

    said = refusal(tmp_path, "notify plant.toml", 2)

    assert "notify.lead.url_file: what it names must hold one Apprise URL" in said


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        *(
            (f'[notify.lead]\n{key} = "{URL}"', r"line \d+: notify.lead: an address is a secret")
            for key in ("url", "url_env", "url_file", "alarms", "report")
        ),
        (f'[notify]\nlead = "{URL}"', "an address is a secret"),
        (f'[notify."{URL}"]', "an address is a secret"),
        (f'[[notify]]\nurl = "{URL}"', "an address is a secret"),
        (f'[notify.lead]\nurl_env = "{SECRET}@plant.test"', "name of an environment variable"),
        ("[notify.lead]", "give url_env or url_file"),
        (BY_FILE + 'url_env = "A"', "not both"),
        (BY_FILE + 'alarms = ["hihg"]', "did you mean 'high'"),
        (BY_FILE + "alarms = []", "it would get nothing"),
        (BY_FILE + "unacknowledged = 5", "did you mean 'unacknowledged_min'"),
    ],
)
def test_a_mistake_in_the_plant_file_is_named_and_no_address_is_repeated(tmp_path, tables, cause):
    (tmp_path / "plant.toml").write_text(PLANT + tables)

    assert re.search(cause, refusal(tmp_path, "check plant.toml", 2))
