"""The Entries page, and what the other pages say of entries and corrections."""

import re

import pytest

from tests.whatif.shifts import START
from twin.core.entries import Entry
from twin.core.readings import Reading
from twin.core.roles import Role
from twin.service import edits
from twin.service.entries import find, listed
from twin.service.handing_in import hand_in
from twin.service.replay import replay
from twin.stores.folder import DataFolder
from twin.stores.users import Users

NOW = START + 3600
AMEND = "Save the amendment"


def opened(page, key):
    page.app.button(f"open {key}").click()
    page.run()
    return page


def ids(page):
    return re.findall(r'data-entry="(\w+)"', page.text)


def test_held_entries_are_noticed_and_approved_or_amended(visit, folder):
    heavy = [
        Reading(NOW + 1, "bales", "audit", {"bottles": 900.0, "rest": 100.0}),
        Reading(NOW + 2, "bales", "bale_kg", 2100.0),
    ]
    replay(folder.current_text(), heavy, folder.path)
    audit, weight = (each.entry.id for each in listed(folder) if each.state == "held")
    assert "2 entries are held for a decision" in visit("Overview").text

    page = opened(visit("Entries"), audit)
    page.press("Approve unchanged")
    opened(page, weight).fill(Weight=2101.0)
    page.press(AMEND)
    assert "and a usual one 200 kg" in page.text
    page.fill(Weight=210.0)
    page.press(AMEND)

    assert "2 entries wait, and the figures stay as they are" in page.text
    hand_in(folder, [])
    assert "held for a decision" not in visit("Overview").text
    assert list(folder.series().read("audit")["sample_kg"]) == [1000]
    assert 210 in list(folder.series().read("bale")["mass_kg"])


def test_an_audit_is_amended_withdrawn_and_brought_back(visit, folder):
    def audits():
        hand_in(folder, [])
        return folder.series().read("audit").to_dict("records")

    audit = folder.enter(Reading(NOW, "bales", "audit", {"bottles": 9.0, "rest": 5.0, "#": 1.0}))
    page = opened(visit("Entries"), audit.id)
    page.press(AMEND)
    assert "already has these values" in page.refusal
    page.fill(Rest=None, From="Bales 2")
    page.press(AMEND)
    assert [(row["sample_kg"], row["bale"]) for row in audits()] == [(10, "bales-2")]

    opened(page, audit.id).press("Withdraw")
    assert not audits()
    opened(page, audit.id).press("Undo the withdrawal")
    assert [row["sample_kg"] for row in audits()] == [10]


def test_a_reason_and_its_amendment_have_their_authors(visit, folder):
    for name in ("Anna", "Ben"):
        Users(folder.path).add(name, Role.OPERATOR, "open sesame")
    (page := visit("Downtime")).sign_in("open sesame", "anna")
    page.fill(Reason="Flim")
    page.press("Save reason")
    assert "Choose a stop" in page.refusal
    page.widget("selectbox", "Stop").select_index(0)
    page.press("Save reason")
    (page := visit("Entries")).sign_in("open sesame", "ben")
    page.press("Open")
    page.fill(Reason="Film")
    page.press(AMEND)

    hand_in(folder, [])
    assert [each.entry.by for each in listed(folder)] == ["Anna", "Ben"]
    assert list(folder.series().read("stop")["reason"].dropna()) == ["Film"]


def test_a_bales_weight_is_corrected_or_withdrawn(visit, folder):
    page = visit("Entries")
    page.press("Correct a bale's weight")
    page.fill(Bale="Bales 77")
    page.press("Withdraw the scale's weight")
    assert "There is no bale 'Bales 77'" in page.refusal
    page.fill(**{"Bale": "Bales 2", "True weight": 220.0})
    page.press("Save the weight")
    assert "the weight of Bales 2, 202 kg, is now 220 kg" in page.text
    page.press("Correct a bale's weight")
    page.fill(Bale="4")
    page.press("Withdraw the scale's weight")

    hand_in(folder, [])
    weighed = folder.series().read("bale").query("weighed == 1")
    assert list(weighed["mass_kg"]) == [201, 220, 203]


def test_only_an_engineer_changes_a_sensors_correction_or_its_withdrawal(visit, folder):
    for role in Role:
        Users(folder.path).add(role, role, "open sesame")
    (rescale,) = edits.sensor_edits(folder, "feed", START + 60, None, 1.1, "Erik")
    folder.inbox.put(rescale)
    (engineer := visit("Entries")).sign_in("open sesame", "engineer")
    opened(engineer, rescale.id).press("Withdraw")
    assert find(folder, rescale.id).why == "by engineer"

    (operator := visit("Entries")).sign_in("open sesame", "operator")
    for key in ids(operator):
        assert "Only an engineer can change this entry" in opened(operator, key).text
        assert not {"Withdraw", "Undo the withdrawal"} & {*operator.buttons}


def test_every_entry_is_on_some_page_and_is_found_by_the_filters(visit, folder):
    made = [
        Entry(f"{n:010x}", "stop_reason", "belt", NOW, f"User {n % 2}", NOW + n, f"Reason {n}")
        for n in range(20)
    ]
    for entry in made:
        folder.inbox.put(entry)
    newest_first = [entry.id for entry in made[::-1]]
    page = visit("Entries")
    assert ids(page) == newest_first[:15] and "1\u201315 of 20" in page.text
    (pager,) = (key for key in page.app.session_state if key.startswith("page ("))
    page.app.session_state[pager] = 2
    page.run()
    assert ids(page) == newest_first[15:]

    page.choose("Author", "User 1")
    assert ids(page) == newest_first[::2] and "of 10 that match, among 20" in page.text
    page.choose("Search", "REASON 3", "text_input")
    assert ids(page) == [made[3].id]
    page.choose("State", "Held")
    assert "No entry matches" in page.text


@pytest.mark.parametrize(
    ("title", "running", "problem", "said"),
    [
        ("Overview", True, None, "Correcting the figures from 2 Mar 06:00 on \u00b7 40 %"),
        ("Line", False, None, "A correction waits for the twin"),
        (
            "Entries",
            True,
            "the disk is full",
            "has failed, so it is not in the figures. The disk is full.",
        ),
    ],
)
def test_the_strip_tells_of_a_correction(visit, folder, monkeypatch, title, running, problem, said):
    status = folder.status()
    status["health"]["running"] = running
    status["correction"] = {"since_ts": START, "done": 0.4, "problem": problem, "included": 0}
    monkeypatch.setattr(DataFolder, "status", lambda _: status)

    assert said in visit(title).text
