"""Sends messages to one recipient, through Apprise. Only this module sees an address."""

import logging
import os
import re
import warnings
from typing import NamedTuple

from twin.core.credentials import from_file
from twin.core.errors import InputError
from twin.model.settings.notify import Recipient
from twin.service.notifying.letters import Letter

_TIMEOUT_S = 30.0  # Assumed. With less, a slow server would get each message many times.
_VERBATIM = ("mailto", "json", "xml", "form")  # These read no markup, and take any file.
_CHAT_MARKUP = re.compile(r"[@<\]]")  # Mentions, tags and links need these.
_ZERO_WIDTH_SPACE = "\u200b"
# Apprise's own words name hosts and people. So its log is searched, and never repeated.
_CAUSES = {
    r"error=(\d{3})\b": r"the server answered with the status \1",
    r"CERTIFICATE_VERIFY_FAILED": "the server's certificate is not trusted",
    r"\[SSL|STARTTLS extension": "the server does not speak TLS on this port",
    r"Exception: \(53[045],|AUTH extension": "the server refused the login",
    r"timed out": "the server did not answer in time",
    r"Sending email to .* failed": "the server refused the sender or an addressee",
    r"Connection refused|actively refused": "the connection was refused",
    r"getaddrinfo|name resolution|not known": "the server's name is unknown",
}


class SendResult(NamedTuple):
    is_sent: bool
    """To at least one addressee. To try again would send it twice."""
    problem: str | None = None


class Channel:
    def __init__(self, name: str, recipient: Recipient) -> None:
        """Raises ``InputError`` if the address is missing, or of no use. It sends nothing."""
        import apprise
        from urllib3.exceptions import InsecureRequestWarning

        log = logging.getLogger("apprise")
        log.propagate = False
        log.setLevel(logging.DEBUG)
        warnings.simplefilter("ignore", InsecureRequestWarning)  # It names the host.
        place = f"notify.{name}.{'url_file' if recipient.url_file else 'url_env'}"
        if recipient.url_file:
            url = from_file(recipient.url_file, place)
        elif not (url := os.environ.get(recipient.url_env or "", "").strip()):
            raise InputError(f"{place}: the environment variable that it names is not set")
        # With a time limit, Apprise would send on threads of its own, which hold up an exit.
        asset = apprise.AppriseAsset(app_id="mrf-twin", async_mode=False, service_timeout=0)
        self._apprise = apprise.Apprise(asset=asset)
        if not self._apprise.add(url) or len(self._apprise) != 1:
            raise InputError(
                f"{place}: what it names must hold one Apprise URL, such as "
                "mailtos://USER:PASSWORD@HOST?to=ADDRESS or jsons://HOST/PATH"
            )
        service = self._apprise[0]
        service.socket_connect_timeout = max(service.socket_connect_timeout, _TIMEOUT_S)
        service.socket_read_timeout = max(service.socket_read_timeout, _TIMEOUT_S)
        if service.overflow_mode == apprise.OverflowMode.UPSTREAM:
            service.overflow_mode = apprise.OverflowMode.TRUNCATE  # Or it is refused for ever.
        self._is_verbatim = service.protocol in _VERBATIM

    def send(self, letter: Letter) -> SendResult:
        """It waits for the server."""
        from apprise.attachment.memory import AttachMemory

        attachment = None
        if letter.page and self._is_verbatim:
            name, html = letter.page
            attachment = AttachMemory(html, name, "text/html")
        result = self._apprise.notify(
            "\n".join(map(self._as_text, letter.lines)),
            self._as_text(letter.title),
            "warning" if letter.is_alarm else "info",
            body_format="text",
            attach=attachment,
            log_level=logging.DEBUG,
        )
        if result:
            return SendResult(is_sent=True)
        said = "\n".join(entry.message for entry in result.logs() if "Payload" not in entry.message)
        if re.search(r"^Sent |^SMTP recipient .* was refused", said, re.MULTILINE):
            return SendResult(True, "some of its addressees were refused")
        for pattern, cause in _CAUSES.items():
            if found := re.search(pattern, said):
                return SendResult(False, found.expand(cause))
        return SendResult(False, "the server cannot be reached, or did not take the message")

    def _as_text(self, text: str) -> str:
        """Users' text must not start a line or a header, call a whole chat, or hide a link."""
        text = "".join(char if char.isprintable() else " " for char in text)
        return text if self._is_verbatim else _CHAT_MARKUP.sub(rf"\g<0>{_ZERO_WIDTH_SPACE}", text)
