"""When a result is out of date, and what is saved."""

import pytest
from playwright.sync_api import expect
from typer.testing import CliRunner

from tests.browser import assert_no_exception, figure, serving
from tests.whatif.shifts import START
from twin.cli import app
from twin.core.roles import Role
from twin.stores.users import Users
from twin.whatif.question import AskedPeriod, Question
from twin.whatif.saved import saved_what_ifs
from twin.whatif.scenario import Scenario


def rates(folder):
    return {s.title: s.scenario.settings["feed.rate_tph"] for s in saved_what_ifs(folder)}


def test_a_result_is_out_of_date_once_anything_that_it_rests_on_differs(asker, folder):
    asker.set_rate(5)
    asker.answer()
    assert not asker.outdated

    asker.set_rate(4)
    assert asker.outdated == "the changes are different now"
    asker.press("Undo")
    assert not asker.outdated

    shift = asker.widget("selectbox", "Period").value
    asker.choose("Period", "From now, looking ahead")
    assert asker.outdated == "the period is different now"
    asker.choose("Period", shift)
    assert not asker.outdated

    rescale = "rescale feed 0.9 --from 2026-03-02T06:05 --to 2026-03-02T06:15 --data"
    assert CliRunner().invoke(app, [*rescale.split(), str(folder.path)]).exit_code == 0
    asker.run()
    assert asker.outdated == "the record of this period has been corrected"
    asker.answer()
    assert not asker.outdated


def test_the_listed_changes_are_saved_with_their_period_and_only_their_own_verdict(
    asker, visit, folder
):
    asker.set_rate(5)
    asker.answer()
    verdict = asker.figure("answer")
    asker.save("Slower <b>")
    asker.set_rate(4)
    asker.choose("Period", "From now, looking ahead")
    asker.save("Slowest")

    assert rates(folder) == {"Slower <b>": 5, "Slowest": 4}
    assert [s.scenario.saved.verdict for s in saved_what_ifs(folder)] == [verdict, None]
    other = visit(folder)
    assert verdict in other.text and "Mon 2 Mar 2026, 06:00\u201307:00" in other.text
    shift = other.widget("selectbox", "Period").value
    other.choose("Period", "From now, looking ahead")
    other.press("Open")
    assert other.changes == ["Feed rate 5 t/h"]
    assert other.widget("selectbox", "Period").value == shift


def test_a_used_name_is_asked_about_again_if_another_visitor_was_quicker(asker, visit, folder):
    asker.save("Slower")
    assert asker.refusal == "Add a change first."
    asker.set_rate(5)
    asker.save("Slower")
    asker.set_rate(4)
    asker.save("slower")
    assert "This replaces \u201cSlower\u201d" in asker.text and rates(folder) == {"Slower": 5}

    other = visit(folder)
    other.set_rate(3)
    other.save("Slower")
    other.press("Yes, it is right")
    asker.press("Yes, it is right")
    assert rates(folder) == {"Slower": 3}
    asker.press("Yes, it is right")
    assert rates(folder) == {"slower": 4}


def test_a_saved_what_if_is_renamed_and_deleted_and_none_is_lost_by_that(asker, visit, folder):
    for name, rate in (("A", 5), ("B", 4)):
        asker.set_rate(rate)
        asker.save(name)
    other = visit(folder)
    other.press("Delete")
    asker.press("Rename")
    for name, refusal in (("b", "name of another"), (" ", "name first"), ("A2", "")):
        asker.fill(**{"New name": name})
        asker.press("Rename it")
        assert refusal in asker.refusal
    other.press("Delete it")
    assert "has just changed" in other.refusal and rates(folder) == {"A2": 5, "B": 4}

    asker.press("Delete")
    asker.press("Delete it")
    assert rates(folder) == {"B": 4}


def test_files_that_are_broken_or_of_another_plant_say_so(visit, folder):
    (folder.path / "whatif").mkdir()
    (folder.path / "whatif" / "torn.toml").write_text("[settings")
    action = '[[actions]]\nkind = "feed"\ninfeed = "north_pit"\nrate_tph = 3'
    (folder.path / "whatif" / "foreign.toml").write_text(action)
    asker = visit(folder)
    asker.press("Open")

    assert "It cannot be read. torn.toml: not valid TOML" in asker.text
    assert "feed 3 t/h at North pit: unknown infeed 'north pit'" in asker.text


@pytest.mark.parametrize(("first", "then"), [("Rename", "Rename it"), ("Delete", "Delete it")])
def test_only_an_engineer_saves_renames_and_deletes(asker, visit, folder, monkeypatch, first, then):
    asker.set_rate(5)
    asker.save("Slower")
    users = Users(folder.path)
    for role in (Role.VIEWER, Role.ENGINEER):
        users.add(role, role, "open sesame")
        (visitor := visit(folder)).sign_in("open sesame", role)
        assert "Open" in visitor.buttons
        assert bool({"Save", "Rename", "Delete"} & set(visitor.buttons)) == (role == Role.ENGINEER)
    visitor.press(first)

    monkeypatch.setattr("twin.dashboard.whatif.draft.resume", lambda: users.remove("engineer"))
    visitor.press(then)

    assert "you are signed out" in visitor.refusal and rates(folder) == {"Slower": 5}


def test_from_the_keyboard_the_verdict_comes_into_view_and_outlasts_a_reload(page, folder):
    one_worker = {"LOKY_MAX_CPU_COUNT": "1"}
    with serving("dashboard", "--data", folder.path, "--port", 0, env=one_worker) as served:
        page.set_viewport_size({"width": 1280, "height": 800})
        page.goto(f"{served.url}/what-if")
        page.get_by_label("New value").fill("5")
        page.keyboard.press("Enter")
        expect(figure(page, "change")).to_have_text("Feed rate 5 t/h")
        page.get_by_label("Pairs of runs").fill("2")
        page.get_by_role("button", name="Run", exact=True).press("Enter")
        expect(figure(page, "answer")).to_be_in_viewport(ratio=1)
        verdict, steps = figure(page, "answer").inner_text(), page.evaluate("history.length")

        page.set_viewport_size({"width": 390, "height": 700})
        page.reload()
        expect(figure(page, "answer")).to_have_text(verdict)
        expect(figure(page, "answer")).to_be_in_viewport(ratio=1)
        expect(figure(page, "change")).to_have_text("Feed rate 5 t/h")
        assert page.locator(".outdated").count() == 0 and page.evaluate("history.length") == steps
        assert_no_exception(page)


@pytest.mark.parametrize("looks_ahead", [False, True])
def test_new_readings_outdate_a_running_shift_and_a_look_ahead_only_after_a_while(
    folder, looks_ahead
):
    now = START + 1800
    period = AskedPeriod(folder, now if looks_ahead else START, now + 7200, now, looks_ahead)
    asked = Question.of(Scenario(), period, 2)

    reasons = [[*asked.outdated_by(Scenario(), period.as_of(now + s), 2)] for s in (600, 1200)]

    assert reasons == [[], ["20 min of readings have come since"]]


def test_the_command_runs_what_the_page_saved(asker, folder):
    asker.set_rate(3)
    asker.save("Half")
    plant, [saved] = folder.plant_path(1), saved_what_ifs(folder)
    words = "whatif", plant, folder.path, "--scenario", saved.path, "--runs=2", "--workers=1"

    printed = CliRunner().invoke(app, [*map(str, words)]).stdout

    assert printed.startswith("Half\n") and "feed.rate_tph = 3" in printed
