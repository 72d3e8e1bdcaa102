import json
import shutil

import pytest
from typer.testing import CliRunner

from twin.cli import app
from twin.core.errors import InputError
from twin.model.plantfile import find

ODD = "</script><img src=x onerror=alert(1)> & =1"


def twin(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def rollers(tmp_path, monkeypatch):
    """A copy of the bundled study, with short trials."""
    bundled = find("roller-cascade", "studies")
    shutil.copytree(bundled.parent / "plants", tmp_path / "plants")
    text = bundled.read_text() + "[trials]\nleaders = 2\ndraws = 20\nruns = 2\nhours = 0.5\n"
    (tmp_path / "rollers.toml").write_text(text)
    monkeypatch.chdir(tmp_path)
    return tmp_path / "rollers.toml"


def test_the_exported_winner_balances_to_the_reported_figures(rollers):
    ran = twin("optimize", rollers, "--json", "--export", "best.toml", "--workers", 1)
    found, balance = (
        json.loads(ran.stdout),
        json.loads(twin("balance", "best.toml", "--json").stdout),
    )

    assert "1,296 candidates" in ran.stderr
    assert (found["candidates"], found["skipped"]) == (1296, 2)
    assert found["best"] == balance
    flake, winner = balance["products"]["flake"], found["ranking"][0]
    expected = {
        "recovery.flake": flake["recovery"],
        "ppm.flake.aluminium": 1e6 * (1 - flake["purity"]),
    }
    assert winner["figures"] == pytest.approx(expected, rel=1e-9)
    assert winner["dynamic"]["figures"] == pytest.approx(expected, rel=0.01)

    twin("optimize", rollers, "--candidate", winner["candidate"], "--export", "again.toml")
    assert rollers.with_name("again.toml").read_text() == rollers.with_name("best.toml").read_text()


def test_with_no_winner_it_says_what_was_reached(rollers):
    rollers.write_text(rollers.read_text().replace("[limits]", "[limits]\nfeed_tph.min = 2"))

    said = " ".join(twin("optimize", rollers, "--out", "none.html").stdout.split())

    assert "No candidate qualifies. Wanted: Feed at least 2 t/h; found: 1.00 to 1.00." in said
    assert "No candidate qualifies" in rollers.with_name("none.html").read_text("utf-8")
    assert json.loads(twin("optimize", rollers, "--json").stdout)["best"] is None


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("--export plants/pet-flake.toml", "never overwritten"),
        ("--out rollers.toml", "never overwritten"),
        ("--out a.csv --csv a.csv", "must end in .html"),
        ("--csv plants", "is a folder"),
        ("--csv gone/all.csv", "there is no folder"),
        ("--candidate 5", "needs --export"),
        ("--candidate 1297 --export a.toml", "this study has 1 to 1296"),
    ],
)
def test_bad_requests_are_refused_and_nothing_is_written(rollers, arguments, complaint):
    before = {path: path.read_bytes() for path in rollers.parent.rglob("*.*")}

    with pytest.raises(InputError, match=complaint):
        twin("optimize", rollers, *arguments.split())

    assert {path: path.read_bytes() for path in rollers.parent.rglob("*.*")} == before


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")
def test_the_report_draws_itself_offline_and_keeps_names_as_text(rollers):
    from tests.browser import chromium

    report, events = rollers.with_name("report.html"), []
    renamed = f"products.flake.name={ODD}"
    twin("optimize", rollers, "--out", report, "--set", renamed, "--workers", 1)

    with chromium() as browser:
        page = browser.new_page()
        page.set_default_timeout(120_000)
        page.on("request", lambda request: events.append(request.url))
        page.on("pageerror", events.append)
        page.on("dialog", events.append)
        page.goto(report.as_uri())

        assert page.locator(".ytitle").text_content() == f"{ODD} recovery, %"
        assert page.locator(".scatterlayer .trace").nth(2).locator(".point").count() == 9
        assert page.locator("svg[role=img]").count() == 2
        assert page.locator("img").count() == 0
        assert page.pdf().startswith(b"%PDF")
    assert events == [report.as_uri()]
