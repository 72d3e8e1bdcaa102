"""From tickets to a closed month and a certificate, in Chromium and from the keyboard."""

import io

import openpyxl
from playwright.sync_api import expect

from tests import works
from tests.browser import (
    assert_no_exception,
    choose,
    figure,
    go_to,
    press,
    reach,
    serving,
    tab_to,
    type_into,
)
from tests.dashboard.visitor import Visitor
from tests.works import ODD_NAME, at
from twin.core.entries import Entry
from twin.service.entries import listed
from twin.service.handing_in import hand_in
from twin.stores.book import Book

TRUTH = works.run("2026-03-28", 4)


def downloaded(page, menu, button):
    page.get_by_role("button", name=menu).last.press("Enter")
    tab_to(page.get_by_role("button", name=button), most=4)
    with page.expect_download() as download:
        page.keyboard.press("Enter")
    page.keyboard.press("Escape")
    return download.value.path().read_bytes()


def test_from_tickets_to_a_closed_month_and_a_certificate(page, tmp_path):
    folder = works.followed(tmp_path / "data", TRUTH.readings)
    received = f"{sum(ticket.net_kg for ticket in TRUTH.tickets) / 1000:.1f} t"
    with serving("dashboard", "--data", folder.path, "--port", 0) as served:
        page.goto(f"{served.url}/suppliers")
        with page.expect_file_chooser() as chooser:
            reach(page.get_by_test_id("stFileUploaderDropzone").locator("button"))
            page.keyboard.press("Enter")
        with page.expect_response("**/upload_file/**"):
            chooser.value.set_files(works.ticket_file(tmp_path / "t.csv", TRUTH.tickets))
        expect(page.get_by_text("t.csv")).to_be_visible()
        press(page, "Import")
        expect(figure(page, "received")).to_have_text(received)
        expect(page.get_by_role("cell", name=ODD_NAME, exact=True).first).to_be_visible()
        choose(page, "Supplier", "Mall")
        expect(page.get_by_text(f"What {ODD_NAME} brings")).to_be_visible()
        assert page.locator(".twin b, .twin strong").count() == 0

        go_to(page, "Stock")
        expect(figure(page, "load")).to_contain_text("Grade A")
        other = page.context.new_page()
        other.goto(page.url)
        expect(figure(other, "load")).to_contain_text("Grade A")
        for tab in page, other:
            type_into(tab.get_by_label("Buyer", exact=True), ODD_NAME)
        assert "bottles-" not in page.get_by_test_id("stMain").text_content()
        press(page, "Ship")
        expect(page.get_by_text("Saved as entry")).to_contain_text(ODD_NAME)
        press(other, "Ship")
        expect(other.get_by_test_id("stAlert")).to_contain_text("is shipped already")
        other.close()
        [shipment] = Book(folder).shipments()
        certificate = downloaded(page, "Certificate", "To print").decode()
        assert all(bale in certificate for bale in shipment.bales) and len(shipment.bales) > 10
        assert "&lt;b&gt;Mall" in certificate and "<b>" not in certificate

        go_to(page, "Month")
        expect(figure(page, "verdict")).to_contain_text("The balance closes")
        expect(figure(page, "shipped")).to_have_text(f"{shipment.mass_kg / 1000:.1f} t")
        received = figure(page, "received").inner_text()
        press(page, "Close the month")
        expect(page.get_by_text("As closed on")).to_be_visible()

        late = TRUTH.tickets[-1]._replace(number="late", net_kg=2000.0)
        hand_in(folder, [Entry.of(late.reading(), ODD_NAME, at("2026-04-02"))])
        page.reload()
        expect(page.get_by_text("The record has been corrected since")).to_be_visible()
        expect(figure(page, "received")).to_have_text(received)
        book = openpyxl.load_workbook(io.BytesIO(downloaded(page, "Report", "As a workbook")))
        assert "Received" in [row[1] for row in book["Revisions"].values]
        assert "f" not in {c.data_type for sheet in book for row in sheet.rows for c in row}

        go_to(page, "Suppliers")
        type_into(page.get_by_label("Waste on the floor now"), "12")
        press(page, "Save the stocktake")
        expect(page.get_by_text("Saved as entry")).to_contain_text("12.0 t on the floor.")

        go_to(page, "Handover")
        type_into(page.get_by_role("textbox", name="Note"), "Belt 2 slips")
        press(page, "Save the note")
        expect(page.get_by_role("cell", name="Belt 2 slips")).to_be_visible()

        go_to(page, "Entries")
        press(page.locator(f".st-key-open-{Book(folder).entries('stocktake')[0].id}"), "Open")
        expect(page.get_by_role("dialog")).to_contain_text("12.0 t on the floor")
        page.keyboard.press("Escape")
        expect(page.get_by_role("dialog")).to_have_count(0)
        press(page, "Correct a bale's weight")
        type_into(page.get_by_role("textbox", name="Bale"), shipment.bales[0])
        kg = round(shipment.lots[0].mass_kg) + 5
        type_into(page.get_by_label("True weight"), str(kg))
        press(page, "Save the weight")
        expect(page.get_by_text("Saved as entry")).to_contain_text(f"is now {kg} kg")
        assert_no_exception(page)


def test_a_sample_names_its_load_and_a_ticket_is_amended(monkeypatch, tmp_path):
    sent = [*TRUTH.readings, *(ticket.reading() for ticket in TRUTH.tickets)]
    folder = works.followed(tmp_path / "data", sent)
    visitor = Visitor(monkeypatch, "Quality", folder.path)
    visitor.choose("Sample of", "feed")
    visitor.widget("number_input", "PET").set_value(30.0)
    visitor.widget("text_input", "From ticket or supplier (optional)").set_value("Nobody")
    visitor.press("Enter audit")
    assert "No ticket of the last week" in visitor.text
    visitor.widget("text_input", "From ticket or supplier (optional)").set_value("dirty")
    visitor.press("Enter audit")
    assert [e.ref for e, *_ in listed(folder) if e.kind == "audit"] == ["dirty"]

    visitor, last = Visitor(monkeypatch, "Entries", folder.path), Book(folder).entries("ticket")[-1]
    visitor.app.button(f"open {last.id}").click().run()
    visitor.fill(Net=1234.0)
    visitor.press("Save the amendment")
    assert Book(folder).tickets()[-1].net_kg == 1234

    visitor.app.button(f"open {last.id}").click().run()
    visitor.press("Withdraw")
    assert "is withdrawn" in visitor.text and "counts once the twin runs" not in visitor.text
