"""Secrets from the environment or a file, never from a command line, and TLS certificates."""

import os
import ssl
from pathlib import Path

from twin.core.errors import InputError
from twin.core.text import decode

_LONGEST_BYTES = 65_536


def from_environment(name: str) -> str | None:
    """The variable ``name``, or the text of the file that ``name_FILE`` names. Empty is unset."""
    value, path = os.environ.get(name), os.environ.get(f"{name}_FILE")
    if value and path:
        raise InputError(f"set {name} or {name}_FILE, not both")
    return from_file(path, f"{name}_FILE") if path else value or None


def password_for(table: str, variable: str | None, path: str | None) -> str | None:
    """The password of ``[mqtt]`` or ``[opcua]``. ``TWIN_<TABLE>_PASSWORD`` overrides the keys."""
    if password := from_environment(f"TWIN_{table.upper()}_PASSWORD"):
        return password
    if variable and not (password := os.environ.get(variable)):
        # The name is not shown: someone may have put the password there by mistake.
        raise InputError(f"the environment variable that {table}.password_env names is not set")
    return password or (from_file(path, f"{table}.password_file") if path else None)


def from_file(path: str | Path, place: str) -> str:
    """A file's text without the space around it. ``place`` says where the file was named."""
    # The path is not repeated: a secret is easily put in its place.
    try:
        with Path(path).open("rb") as file:
            data = file.read(_LONGEST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{place}: cannot read the file that it names: {error.strerror}") from None
    secret = decode(data).strip()
    if not secret or len(data) > _LONGEST_BYTES:
        raise InputError(f"{place}: the file that it names is {'too long' if secret else 'empty'}")
    return secret


def trusting(ca_file: str | None, place: str) -> ssl.SSLContext:
    """A TLS context that trusts this authority or, without one, those of the system."""
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError:
        raise InputError(f"{place}: cannot read {ca_file!r} as a PEM certificate") from None
    if ca_file:
        # Python 3.13 turns this on, and refuses the authorities that most guides have you make.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context
