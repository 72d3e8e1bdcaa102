"""``users.json``: the dashboard's users, with their roles and the hashes of their passwords."""

import hashlib
import hmac
import secrets
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from filelock import FileLock
from pydantic import BaseModel, Field, ValidationError

from twin.core.errors import InputError, unknown
from twin.core.roles import Role
from twin.core.text import decode
from twin.stores.atomic import OWNER_ONLY, replacing
from twin.stores.json_files import require_known_format

FORMAT = 1
LONGEST_NAME = 40
SHORTEST_PASSWORD = 8

_Hex32 = Annotated[str, Field(pattern="^[0-9a-f]{64}$")]


class User(BaseModel):
    name: str = Field(min_length=1)
    role: Role
    salt: _Hex32
    scrypt: _Hex32


class _UsersVersion(BaseModel):
    format: int


class _UsersFile(_UsersVersion):
    users: list[User]


class Users:
    """Read anew at each call, so that a running dashboard follows ``twin users``."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / "users.json"

    def all(self) -> list[User] | None:
        """``None`` if there is no file. A file that cannot be used is an error."""
        try:
            text = decode(self.path.read_bytes())
            require_known_format(self.path, _UsersVersion.model_validate_json(text).format, FORMAT)
            return _UsersFile.model_validate_json(text).users
        except OSError as error:
            is_absent = isinstance(error, FileNotFoundError | NotADirectoryError)
            if is_absent and not self.path.is_symlink():
                return None
            raise InputError(f"{self.path}: cannot read the users: {error.strerror}") from None
        except ValidationError:
            raise InputError(
                f"{self.path}: this file is damaged; restore it from a backup, "
                "or delete it and add the users again"
            ) from None

    def find(self, name: str) -> User | None:
        return next((user for user in self.all() or [] if folded(user.name) == folded(name)), None)

    def named(self, name: str) -> User:
        if user := self.find(name):
            return user
        raise InputError(unknown("user", name, (user.name for user in self.all() or [])))

    def verified(self, name: str, password: str) -> User | None:
        """An unknown name takes as long as a wrong password, so the time gives no name away."""
        user = self.find(name)
        attempt = _scrypt(password, user.salt if user else "")
        return user if user and hmac.compare_digest(attempt, user.scrypt) else None

    def new_name(self, name: str) -> str:
        """The name as it would be kept, if a new user can have it."""
        name = " ".join(name.split())
        if not (0 < len(name) <= LONGEST_NAME and name.isprintable()):
            raise InputError(f"a user's name has 1 to {LONGEST_NAME} printable characters")
        if user := self.find(name):
            raise InputError(f"there is already a user {user.name!r}")
        return name

    def add(self, name: str, role: Role, password: str) -> None:
        with self._editing() as users:
            users.append(_user(self.new_name(name), role, password))

    def remove(self, name: str) -> None:
        with self._editing() as users:
            users.remove(self.named(name))

    def set_password(self, name: str, password: str) -> None:
        with self._editing() as users:
            user = self.named(name)
            users[users.index(user)] = _user(user.name, user.role, password)

    @contextmanager
    def _editing(self) -> Iterator[list[User]]:
        try:
            with FileLock(self.path.with_suffix(".lock")):
                yield (users := self.all() or [])
                with replacing(self.path, OWNER_ONLY) as file:
                    content = _UsersFile(format=FORMAT, users=users)
                    file.write(content.model_dump_json(indent=2).encode())
        except OSError as error:
            raise InputError(f"{self.path}: cannot save the users: {error.strerror}") from None


def folded(name: str) -> str:
    """What is left of a name without its capitals and its extra spaces."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _user(name: str, role: Role, password: str) -> User:
    if len(password) < SHORTEST_PASSWORD:
        raise InputError(f"a password needs at least {SHORTEST_PASSWORD} characters")
    salt = secrets.token_hex(32)
    return User(name=name, role=role, salt=salt, scrypt=_scrypt(password, salt))


def _scrypt(password: str, salt: str) -> str:
    """The cost, 32 MiB three times over, is a part of the file's format."""
    typed = unicodedata.normalize("NFKC", password).encode(errors="replace")
    cost = {"n": 2**15, "r": 8, "p": 3, "maxmem": 2**26}
    return hashlib.scrypt(typed, salt=bytes.fromhex(salt), dklen=32, **cost).hex()
