"""The ``[opcua]`` table of a plant file: how to reach an OPC UA server."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from twin.model.settings.connection import Text
from twin.model.spec import Spec


class OpcuaSettings(Spec):
    """How to connect to an OPC UA server. An open server needs none of these keys."""

    security: Literal["None", "Sign", "SignAndEncrypt"] | None = None
    """``Sign`` and ``SignAndEncrypt`` need all three files. Default: ``SignAndEncrypt`` if there is
    a ``cert_file``, and else ``None``."""
    cert_file: Text | None = None
    """The twin's certificate, in PEM or DER format."""
    key_file: Text | None = None
    """The RSA key of that certificate, in PEM or DER format, without a passphrase."""
    server_cert_file: Text | None = None
    """The server's certificate. The twin refuses any other."""
    username: Text | None = None
    """The login's name. ``TWIN_OPCUA_USERNAME`` overrides it."""
    password_env: Text | None = None
    """The environment variable that holds the password. ``TWIN_OPCUA_PASSWORD`` overrides it."""
    password_file: Text | None = None
    """The file that holds the password. ``TWIN_OPCUA_PASSWORD_FILE`` overrides it."""
    allow_plain_password: bool = False
    """Whether the password may be sent to a server that accepts it only unencrypted."""
    interval_s: Annotated[float, Field(strict=True, ge=0.01, le=5)] = 0.5
    """How often the server is asked to look for changes."""
    clock: Literal["source", "computer"] = "source"
    """The clock that gives each value its time. Use ``computer`` if the PLC's clock is wrong."""

    @property
    def mode(self) -> str:
        return self.security or ("SignAndEncrypt" if self.cert_file else "None")

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.password_env and self.password_file:
            raise ValueError("give password_env or password_file, not both")
        keys = ("cert_file", "key_file", "server_cert_file")
        lacking = [key for key in keys if not getattr(self, key)]
        if lacking and (self.mode != "None" or (self.key_file and not self.security)):
            raise ValueError(f"a secure connection needs {' and '.join(lacking)} too")
        return self
