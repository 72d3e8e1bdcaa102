"""One bucket of an InfluxDB server, of any version: line protocol in, InfluxQL out."""

import json
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

from influxdb_client import InfluxDBClient
from influxdb_client.client.exceptions import InfluxDBError
from urllib3.exceptions import HTTPError, InvalidHeader
from urllib3.util import Retry

from twin.core.credentials import from_environment, trusting
from twin.core.errors import InputError
from twin.core.text import decode

DEFAULT_BUCKET = "twin"

_CONNECT_AND_READ_MS = (5_000, 30_000)
# Any other 400 is about the request, as when HTTP meets an HTTPS port, and must cost no point.
_ABOUT_LINES = re.compile("partial write|pars(e|ing)|line protocol|type conflict|retention", re.I)
_NO_BUCKET = re.compile("(bucket|database).* not found", re.I)
_NOT_SPACE = re.compile(r"\S")
_TOO_MANY_FILES = re.compile("file limit|parquet files", re.I)


class InfluxUnavailable(InputError):
    """InfluxDB did not do what was asked. The text says why, and what to do."""

    status: int | None = None
    reason = ""
    """The server's own message."""
    retry_after_s = 0.0


class InfluxSeries(NamedTuple):
    """Part of an answer. A row begins with Unix milliseconds, where it has a time."""

    tags: dict[str, str]
    columns: list[str]
    rows: list[list[Any]]


def identifier(name: str) -> str:
    return _quoted(name, '"')


def literal(text: str) -> str:
    return _quoted(text, "'")


def _quoted(text: str, quote: str) -> str:
    escaped = text.replace("\\", r"\\").replace(quote, "\\" + quote).replace("\n", r"\n")
    return quote + escaped + quote


class InfluxApi:
    """Nothing is sent until it is needed, so a server that is away stops no start."""

    def __init__(self, url: str) -> None:
        self.address, self.bucket = _split(url)
        token = from_environment("TWIN_INFLUX_TOKEN")
        user = from_environment("TWIN_INFLUX_USERNAME")
        password = from_environment("TWIN_INFLUX_PASSWORD")
        if token and not (token.isascii() and token.isprintable()):
            raise InputError("TWIN_INFLUX_TOKEN: a token is one line of printable ASCII characters")
        ca_file = os.environ.get("TWIN_INFLUX_CA_FILE")
        self._secrets = [secret for secret in (token, password) if secret]
        self._client = InfluxDBClient(
            self.address,
            token=token or (f"{user}:{password or ''}" if user else ""),
            auth_basic=bool(user and not token),
            org=from_environment("TWIN_INFLUX_ORG") or "twin",
            timeout=_CONNECT_AND_READ_MS,
            ssl_context=trusting(ca_file, "TWIN_INFLUX_CA_FILE") if ca_file else None,
        )
        self._has_v2 = True
        self._is_v3: bool | None = None

    def is_v3(self) -> bool:
        """Whether ``/ping`` names version 3 or later. Earlier ones answer it without a body."""
        if self._is_v3 is None:
            try:
                version = json.loads(self._call("GET", "/ping"))["version"]
                self._is_v3 = int(version.lstrip("v").partition(".")[0]) >= 3
            except InfluxUnavailable as error:
                if error.status is None or error.status >= 500:
                    raise
                return False  # A proxy or a token may allow no ping.
            except (ValueError, LookupError, AttributeError, TypeError):
                self._is_v3 = False
        return self._is_v3

    def send(self, lines: Sequence[str]) -> list[str]:
        """Store lines with times in milliseconds. Returns why, for each that it never will."""
        if not lines:
            return []
        try:
            self._write("\n".join(lines).encode())
        except InfluxUnavailable as error:
            is_bad_line = error.status in (400, 422) and _ABOUT_LINES.search(error.reason)
            if not is_bad_line and error.status != 413:
                self._has_v2 = True  # It may come back upgraded.
                raise
            if len(lines) == 1 or re.search(rf"\bdropped={len(lines)}\b", error.reason):
                return [f"{line[:60]!r}: {_short(error.reason)}" for line in lines]
            # Versions differ in what they keep of such a batch, but a line can be sent twice.
            half = len(lines) // 2
            return self.send(lines[:half]) + self.send(lines[half:])
        return []

    def query(self, statement: str, method: str = "GET") -> list[InfluxSeries]:
        """Run one InfluxQL statement. A long series comes in several parts."""
        # An answer that is not chunked is cut short at the server's row limit.
        body = self._call(method, "/query", q=statement, db=self.bucket, epoch="ms", chunked="true")
        try:
            chunks = _json_values(body.decode())
            results = [result for chunk in chunks for result in chunk.get("results", [chunk])]
            failure = next((result["error"] for result in results if "error" in result), None)
            answer = [
                InfluxSeries(part.get("tags") or {}, part["columns"], part.get("values") or [])
                for result in results
                for part in result.get("series") or []
            ]
        except (ValueError, LookupError, AttributeError, TypeError):
            raise self._unavailable(200, "its answer is not InfluxQL's") from None
        if failure:
            raise self._unavailable(200, str(failure))
        return answer

    def query_period(self, head: str, start_ms: int, end_ms: int, tail: str) -> list[InfluxSeries]:
        """Run ``head``, a condition on time, and ``tail``: in parts, if InfluxDB 3 insists."""
        try:
            return self.query(f"{head} time >= {start_ms}ms AND time < {end_ms}ms {tail}")
        except InfluxUnavailable as error:
            if not _TOO_MANY_FILES.search(error.reason) or end_ms - start_ms < 3_600_000:
                raise
        middle_ms = (start_ms + end_ms) // 2
        earlier = self.query_period(head, start_ms, middle_ms, tail)
        return earlier + self.query_period(head, middle_ms, end_ms, tail)

    def show(self, what: str) -> list[list[str]]:
        """The sorted rows of a ``SHOW`` statement."""
        return sorted(row for series in self.query(f"SHOW {what}") for row in series.rows)

    def measurements(self, where: str = "") -> list[str]:
        names = [name for (name,) in self.show(f"MEASUREMENTS {where}")]
        if not (names or where):  # A bucket that does not exist gives no error, but no names.
            buckets = [self.bucket]
            with suppress(InfluxUnavailable):
                buckets = [row[0] for row in self.show("DATABASES")]
            if self.bucket not in buckets:
                raise self._unavailable(404, f"bucket {self.bucket!r} not found")
        return names

    def close(self) -> None:
        self._client.close()

    def _write(self, body: bytes) -> None:
        try:
            self._post(body)
        except InfluxUnavailable as error:
            if not _NO_BUCKET.search(error.reason):
                raise
            self._create_bucket()
            self._post(body)

    def _post(self, body: bytes) -> None:
        if self._has_v2:
            try:
                self._store("/api/v2/write", body, org=self._client.org, bucket=self.bucket)
                return
            except InfluxUnavailable as error:
                names_what_is_missing = re.search("bucket|database|organization", error.reason)
                if error.status != 404 or names_what_is_missing:
                    raise
            self._has_v2 = False
        self._store("/write", body, db=self.bucket)

    def _store(self, path: str, body: bytes, **place: str) -> None:
        # The client's own writer would take a proxy's login page for a receipt.
        if self._call("POST", path, body, **place, precision="ms").strip():
            raise self._unavailable(200, "it answered a write with a web page")

    def _create_bucket(self) -> None:
        """Try it the way of each version. If neither is allowed, the next write says so."""
        with suppress(InfluxUnavailable):
            self.query(f"CREATE DATABASE {identifier(self.bucket)}", "POST")
            return
        # The client has errors of its own for an organisation that it cannot look up.
        with suppress(InfluxDBError, HTTPError, OSError, ValueError):
            self._client.buckets_api().create_bucket(bucket_name=self.bucket)

    def _call(self, method: str, path: str, body: bytes = b"", **parameters: str) -> bytes:
        """The causes of errors are dropped: they can hold headers, and so secrets."""
        try:
            response = self._client.api_client.call_api(
                path,
                method,
                query_params=list(parameters.items()),
                header_params={"Content-Type": "text/plain; charset=utf-8"},
                body=body,
                _return_http_data_only=True,
                _preload_content=False,
            )
            return bytes(response.data)
        except InfluxDBError as error:
            message = error.message if error.response else getattr(error, "reason", error)
            reason = decode(message) if isinstance(message, bytes) else message
            with suppress(ValueError, LookupError, TypeError):
                reason = json.loads(error.response.data)["error"] if error.response else reason
            failure = self._unavailable(getattr(error, "status", None) or None, str(reason))
            with suppress(InvalidHeader):
                failure.retry_after_s = Retry().parse_retry_after(error.retry_after or "0")
            raise failure from None
        except (HTTPError, OSError) as error:
            raise self._unavailable(None, str(error.__cause__ or error)) from None

    def _unavailable(self, status: int | None, reason: str) -> InfluxUnavailable:
        for secret in self._secrets:
            reason = reason.replace(secret, "***")
        reason = " ".join(reason.split())
        if status is None or status >= 500:
            self._is_v3 = None  # It may come back upgraded.
        if status is None:
            advice = "check that it is running, and the address"
            if "CERTIFICATE" in reason:
                advice = "check its name, or give its authority in TWIN_INFLUX_CA_FILE"
        elif status in (401, 403):
            advice = "check TWIN_INFLUX_TOKEN, or TWIN_INFLUX_USERNAME and TWIN_INFLUX_PASSWORD"
        elif "organization" in reason:
            advice = "set TWIN_INFLUX_ORG"
        elif _NO_BUCKET.search(reason):
            advice = f"create {self.bucket!r} there, or end the address with another bucket's name"
        elif status == 429 or status >= 500:
            advice = "try again later, and see its log"
        else:
            advice = "check that this is InfluxDB's address, with http or https as it expects"
        what = "cannot be reached" if status is None else "refused"
        failure = InfluxUnavailable(
            f"InfluxDB at {self.address} {what} ({_short(reason)}): {advice}"
        )
        failure.status, failure.reason = status, reason
        return failure


def _short(reason: str) -> str:
    return f"{reason[:240]} ... {reason[-55:]}" if len(reason) > 300 else reason


def _json_values(text: str) -> Iterator[Any]:
    """Newer releases of InfluxDB 3 put no line break between the chunks of an answer."""
    decoder, end = json.JSONDecoder(), 0
    while start := _NOT_SPACE.search(text, end):
        value, end = decoder.raw_decode(text, start.start())
        yield value


def _split(url: str) -> tuple[str, str]:
    """The server's address and the bucket. A wrong URL is not repeated: it may hold a secret."""
    if "@" in url or "?" in url:
        raise InputError(
            "the InfluxDB address takes no login or options: set TWIN_INFLUX_TOKEN, "
            "or TWIN_INFLUX_USERNAME and TWIN_INFLUX_PASSWORD"
        )
    with suppress(ValueError):
        parts = urlsplit(url.strip())
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            prefix, _, bucket = parts.path.rstrip("/").rpartition("/")
            return f"{parts.scheme}://{parts.netloc}{prefix}", unquote(bucket) or DEFAULT_BUCKET
    examples = "http://HOST:8086 or http://HOST:8086/BUCKET"
    raise InputError(f"the InfluxDB address must be like {examples}")
