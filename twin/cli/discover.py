"""``twin discover``: what a broker or a server offers, and what the plant file makes of it."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from twin.cli import options as opt
from twin.cli.app import app, err, out, print_json
from twin.cli.options import argument, option
from twin.core.errors import InputError
from twin.core.readings import OTHER

if TYPE_CHECKING:
    from twin.feeds.survey import SurveyResults

_TLS = "Certificates, unless a plant file sets them"
_NO_MESSAGES = "Listen for longer with --seconds, or ask which topics this user may read."
_NO_VARIABLES = "Ask which nodes this user may browse and read."


@app.command()
def discover(
    broker: Annotated[str, opt.BROKER],
    plant_name: Annotated[
        str | None, argument("PLANT", "A plant file, to check its tag map.")
    ] = None,
    seconds: Annotated[
        float, option("--seconds N", "How long to listen to a broker. Ctrl-C ends it early.")
    ] = 10.0,
    topics: Annotated[
        list[str] | None,
        option("--topic FILTER", "Listen only to these topics, such as 'line1/#'."),
    ] = None,
    draft_file: Annotated[
        Path | None, option("--draft FILE", "Write a draft tag map to this new file.")
    ] = None,
    ca_file: Annotated[
        str | None,
        option("--ca-file FILE", "The certificate of a private certificate authority.", _TLS),
    ] = None,
    cert_file: Annotated[
        str | None, option("--cert-file FILE", "A client certificate.", _TLS)
    ] = None,
    key_file: Annotated[
        str | None, option("--key-file FILE", "The key of the client certificate.", _TLS)
    ] = None,
    server_cert_file: Annotated[
        str | None, option("--server-cert-file FILE", "An OPC UA server's certificate.", _TLS)
    ] = None,
    changes: opt.Set = None,
    as_json: opt.Json = False,
) -> None:
    """List the tags of an MQTT broker or an OPC UA server, and check the tag map."""
    from twin.feeds.opcua import is_opcua
    from twin.model.plantfile import load_plant
    from twin.model.settings.connection import Connection
    from twin.model.settings.opcua import OpcuaSettings

    if not 0 < seconds <= 86400:
        raise InputError("--seconds must be above 0, and a day at most")
    if changes and not plant_name:
        raise InputError("--set needs a PLANT to change")
    if draft_file and os.path.lexists(draft_file):
        raise InputError(f"--draft: {draft_file} exists; name a new file, or delete that one")
    with _naming("--topic"):
        filters = Connection(topics=tuple(topics or ["#"])).topics
    plant = load_plant(plant_name, changes or ()) if plant_name else None
    named = {"ca_file": ca_file, "server_cert_file": server_cert_file}
    named |= {"cert_file": cert_file, "key_file": key_file}
    files = {key: file for key, file in named.items() if file}
    is_server = is_opcua(broker)
    if ca_file if is_server else server_cert_file:
        raise InputError("--ca-file is for a broker, and --server-cert-file for an OPC UA server")
    if is_server:
        from twin.feeds.opcua.discover import discover as browse
        from twin.feeds.opcua.discover import draft

        with _naming("--cert-file, --key-file and --server-cert-file"):
            opcua = OpcuaSettings.model_validate(
                (plant.opcua.model_dump() if plant else {}) | files
            )
        result = browse(broker, plant, opcua, filters)
    else:
        from twin.feeds.mqtt.discover import discover as listen
        from twin.feeds.mqtt.draft import draft

        settings = (plant.mqtt if plant else Connection()).model_copy(update=files)
        err.print(f"Listening for {seconds:g} s ...")
        result = listen(broker, plant, settings, filters, seconds)
    if as_json:
        print_json(result)
    else:
        _show(result, is_server)
    if draft_file:
        try:
            with draft_file.open("x", encoding="utf-8") as file:
                file.write(draft(result["names"], plant))
        except OSError as error:
            raise InputError(f"--draft: cannot write {draft_file}: {error.strerror}") from None
        err.print(f"A draft tag map is in {draft_file}.", soft_wrap=True)


@contextmanager
def _naming(options: str) -> Iterator[None]:
    from pydantic import ValidationError

    try:
        yield
    except ValidationError as error:
        cause = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise InputError(f"{options}: {cause}") from None


def _show(result: "SurveyResults", is_server: bool) -> None:
    rows: dict[str, list[list[str]]] = {"mapped": [], "refused": [], "unmapped": []}
    for heard in result["names"]:
        meaning = []
        if heard["to"]:
            reads_as = f" = {_text(heard['value'])}" if heard["status"] == "mapped" else ""
            meaning = [f"-> {heard['to']}{reads_as}"]
        cells = [_text(heard["name"]), f"{heard['count']}x", _text(heard["sample"]), *meaning]
        rows[heard["status"]].append([*cells, heard["note"] or ""])
    what = "Variables" if is_server else "Messages"
    out.print(f"{what} from {result['broker']}: {result['messages']:,}", soft_wrap=True)
    _section("Mapped", rows["mapped"])
    _section("Mapped, but not usable", rows["refused"])
    _section("Unmapped", rows["unmapped"])
    _section("Silent: in the tag map, and not heard", [[_text(tag)] for tag in result["silent"]])
    _section("Unreadable", [[_text(topic), why] for topic, why in result["unreadable"].items()])
    if result["cut_short"]:
        out.print("\nThere were too many names to list. Narrow the search with --topic.")
    if rows["unmapped"]:
        out.print("\nTo map a name, give it a signal in the plant file, or try --draft:\n")
        out.print(f"[tags.{_printable(rows['unmapped'][0][0])}]", soft_wrap=True)
        out.print('to = "SOURCE/SIGNAL"  # such as "feed/rate_tph"')
    if not result["messages"]:
        out.print(_NO_VARIABLES if is_server else _NO_MESSAGES)


def _section(title: str, rows: list[list[str]]) -> None:
    """Lines are never folded, so that a name can be copied whole."""
    if not rows:
        return
    out.print(f"\n{title} ({len(rows):,})", style="bold")
    widths = [min(max(map(len, column)), 60) for column in zip(*rows, strict=True)]
    lines = ("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    out.print("\n".join(map(_printable, lines)), soft_wrap=True)


def _text(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{'(other)' if k == OTHER else k} {_text(v)}" for k, v in value.items())
    return f"{value:.7g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


def _printable(text: str) -> str:
    """A broker's text must not steer the terminal."""
    return "".join(char if char.isprintable() else f"\\u{ord(char):04x}" for char in text)
