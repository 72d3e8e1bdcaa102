"""A broker's address, certificates and credentials. The password goes no further than here."""

import os
import socket
import ssl
from urllib.parse import unquote, urlsplit

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

from twin.core.credentials import password_for, trusting
from twin.core.errors import InputError
from twin.model.settings.connection import Connection

KEEPALIVE_S = 30
_USES_TLS = {"mqtt": False, "tcp": False, "mqtts": True, "ssl": True}
_EXAMPLE = "write the broker's address as mqtt://HOST:1883, or as mqtts://HOST:8883 for TLS"


class Endpoint:
    """Checks all that a connection needs, and makes clients for it."""

    def __init__(self, url: str, settings: Connection) -> None:
        # No message repeats the address as it was typed, since it may hold a password.
        url = url.strip()
        try:
            parts = urlsplit(url if "://" in url else f"mqtt://{url}")
            if ":" in url.split("://", 1)[-1].rpartition("@")[0]:
                raise InputError(
                    "keep the password out of the broker's address, where others can see it; "
                    "set TWIN_MQTT_PASSWORD or TWIN_MQTT_PASSWORD_FILE"
                )
            tls, host, port = _USES_TLS[parts.scheme], parts.hostname or "", parts.port
            host.encode("idna")
        except InputError:
            raise
        except (KeyError, ValueError):
            raise InputError(_EXAMPLE) from None
        if not host or port == 0 or parts.path.strip("/") or parts.query or parts.fragment:
            raise InputError(_EXAMPLE)
        self.host, self.port = host, port or (8883 if tls else 1883)
        shown_host = f"[{host}]" if ":" in host else host
        self.url = f"{'mqtts' if tls else 'mqtt'}://{shown_host}:{self.port}"
        self.is_v5 = settings.protocol == "5"
        is_local = host in ("127.0.0.1", "::1", "localhost")
        if (settings.ca_file or settings.cert_file) and not (tls or is_local):
            raise InputError(f"certificates are set, but {self.url} has no TLS; use mqtts://")
        self._tls = _tls_context(settings) if tls else None
        self._username = (
            unquote(parts.username or "")
            or os.environ.get("TWIN_MQTT_USERNAME")
            or settings.username
        )
        self._password = _password(settings)
        if self._password and not self._username:
            raise InputError("the broker's password needs a user name; set TWIN_MQTT_USERNAME")

    def client(self, client_id: str, *, persistent: bool = False) -> Client:
        """A client that is not yet connected. A persistent one's messages wait for ``ack``."""
        client = Client(
            CallbackAPIVersion.VERSION2,
            client_id,
            clean_session=None if self.is_v5 else not persistent,
            protocol=MQTTProtocolVersion.MQTTv5 if self.is_v5 else MQTTProtocolVersion.MQTTv311,
            manual_ack=persistent,
        )
        if self._username:
            client.username_pw_set(self._username, self._password)
        if self._tls:
            client.tls_set_context(self._tls)
        # Small packets must not wait for one another: the broker's window of 20 would stall.
        client.on_socket_open = lambda _client, _data, sock: sock.setsockopt(  # type: ignore[attr-defined]
            socket.IPPROTO_TCP, socket.TCP_NODELAY, 1
        )
        return client

    def explain(self, failure: Exception | ReasonCode | str) -> str:
        """Why a connection came to nothing, and what to try."""
        if isinstance(failure, ReasonCode):
            advice = ""
            if failure in ("Not authorized", "Bad user name or password"):
                advice = "; check TWIN_MQTT_USERNAME and TWIN_MQTT_PASSWORD"
            elif failure == "Unsupported protocol version":
                advice = "; change protocol under [mqtt] in the plant file"
            return f"{self.url} refused the connection: {str(failure).lower()}{advice}"
        if isinstance(failure, ssl.SSLCertVerificationError):
            return (
                f"the certificate of {self.url} is not trusted: {failure.verify_message}; "
                "name its authority in ca_file, and use the host name that it was made for"
            )
        if isinstance(failure, ssl.SSLError) or (self._tls and isinstance(failure, str)):
            return (
                f"{self.url} closed the TLS connection; check that the port uses TLS, "
                "and whether it wants a client certificate (cert_file and key_file)"
            )
        if isinstance(failure, str):
            return f"{self.url} {failure}; check the port, and whether it needs mqtts://"
        return f"cannot reach {self.url}: {getattr(failure, 'strerror', None) or failure}"


def _password(settings: Connection) -> str | None:
    password = password_for("mqtt", settings.password_env, settings.password_file)
    if password and not password.isprintable():
        raise InputError("the broker's password must be one line of text")
    return password


def _tls_context(settings: Connection) -> ssl.SSLContext:
    def path(key: str) -> str | None:
        name = getattr(settings, key)
        if name and ("\n" in name or not os.path.isfile(name)):  # noqa: PTH113 (never raises)
            shown = "of that name" if "\n" in name else repr(name)
            raise InputError(f"mqtt.{key}: there is no file {shown}")
        return name

    def refuse_passphrase() -> bytes:
        raise InputError("mqtt.key_file: the key has a passphrase; give the twin one without")

    ca_file, cert_file, key_file = path("ca_file"), path("cert_file"), path("key_file")
    context = trusting(ca_file, "mqtt.ca_file")
    if cert_file:
        try:
            context.load_cert_chain(cert_file, key_file, refuse_passphrase)
        except OSError:
            raise InputError(
                f"mqtt.cert_file: cannot read {cert_file!r} and its key_file as a matching pair "
                "in PEM format"
            ) from None
    return context
