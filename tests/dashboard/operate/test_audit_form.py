"""What the audit form asks, refuses and confirms, and what the twin then makes of it."""

from datetime import date, time

import pytest

from tests.whatif.shifts import START
from twin.service.handing_in import hand_in
from twin.service.stock import Stock

ENTER, YES = "Enter audit", "Yes, it is right"
NOW = START + 3600


@pytest.fixture
def form(visit):
    visitor = visit("Quality")
    visitor.choose("Sorted into", False, "radio")
    return visitor


def enter(form, **values):
    form.fill(**values)
    form.press(ENTER)


def waiting(folder):
    return [entry for _, entry in folder.inbox.read()]


def test_500_kg_for_5_gets_a_question_and_can_be_withdrawn(form, folder, visit):
    def purity():
        hand_in(folder, [])
        return folder.series().read("bale")["purity"].mean()

    before = purity()
    enter(form, Bottles=500.0, Rest=1.0)
    assert "The sample weighs 501 kg" in form.text and not waiting(folder)
    form.fill(Bottles=600.0)
    form.press(YES)
    assert "The sample weighs 601 kg" in form.text and not waiting(folder)

    form.press(YES)

    (audit,) = waiting(folder)
    assert f"Saved as entry {audit.id}" in form.text and YES not in form.buttons
    assert purity() > before + 0.01
    entries = visit("Entries")
    entries.press("Open")
    entries.press("Withdraw")
    assert purity() == pytest.approx(before)


def test_a_surprising_result_is_believed_and_two_audits_of_one_time_are_two_rows(form, folder):
    enter(form, Bottles=1.0, Rest=9.0, From="1")
    enter(form, Bottles=9.0, Rest=1.0, From="2")
    hand_in(folder, [])

    audits = folder.series().read("audit")
    assert list(audits["bale"]) == ["bales-1", "bales-2"]
    assert list(audits["purity"]) == pytest.approx([0.1, 0.9])


def test_a_bale_is_named_as_the_page_lists_it_and_an_unknown_one_is_refused(form, folder):
    assert "Bales 3" in form.widget("selectbox", "Bale").options
    enter(form, Bottles=7.0, Rest=3.25, From="Bales 3")
    (audit,) = waiting(folder)
    assert (
        f"Saved as entry {audit.id}: an audit of Bales, bale Bales 3 (finished 2 Mar 06:13), taken "
        "2026-03-02 07:00, with 10.25 kg sorted. It counts once the twin runs"
    ) in form.text

    enter(form, Bottles=8.0, From="Bales 99")

    assert "Bales has no bale \u201cBales 99\u201d. Its newest is" in form.refusal
    assert "Saved as" not in form.text and waiting(folder) == [audit]
    assert form.widget("number_input", "Bottles").value == 8.0
    hand_in(folder, [])
    assert Stock(folder).find("bales-3").purity == pytest.approx(7 / 10.25)


@pytest.mark.parametrize(
    ("day", "at", "asked", "ts"),
    [
        (date(2025, 3, 2), time(7), "dated 365 days before", NOW - 365 * 86_400),
        (None, time(15), "2026-03-02 15:00, is after the plant's newest reading", NOW + 8 * 3600),
        (None, time(23, 30), None, NOW - 7.5 * 3600),
    ],
)
def test_a_date_a_year_off_and_a_time_to_come_get_a_question(form, folder, day, at, asked, ts):
    enter(form, Bottles=9.0, Taken=day, at=at)
    if asked:
        assert asked in form.text and not waiting(folder)
        form.press(YES)

    assert [audit.ts for audit in waiting(folder)] == [ts]


def test_an_audit_that_is_typed_again_after_a_reload_gets_a_question(visit, folder):
    for _ in range(2):
        enter(form := visit("Quality"), Clear=9.0)

    (audit,) = waiting(folder)
    assert f"Entry {audit.id} has the same amounts" in form.text


def test_the_laboratorys_classes_add_up_and_none_hides_a_negative_amount(visit, folder):
    enter(form := visit("Quality"), Clear=-1.0, Blue=4.0, Fines=1.0)
    assert "none below 0" in form.refusal

    enter(form, Clear=5.0)

    assert [audit.value for audit in waiting(folder)] == [{"bottles": 9.0, "rest": 1.0}]


def test_it_keeps_a_zero_leaves_out_an_empty_field_and_takes_the_feed(form, folder):
    form.choose("Sample of", "feed")
    enter(form, Bottles=0.0, Other=4.0)

    assert [(a.source, a.value) for a in waiting(folder)] == [("feed", {"bottles": 0.0, "#": 4.0})]
