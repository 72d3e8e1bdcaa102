"""Who gets in, and as what: named users, shared passwords, and the tokens of their logins."""

import hmac
import math
import secrets
import threading
import time
from functools import cache
from pathlib import Path
from typing import NamedTuple

from twin.core.credentials import from_environment
from twin.core.entries import BY_PAGE
from twin.core.errors import InputError
from twin.core.measures import DAY_S
from twin.core.roles import Role
from twin.stores.logins import Login, Logins
from twin.stores.users import Users, folded

_WRITING_S = 16 * 3600.0  # From the sign-in. Longer than a shift.
_LOOKING_S = 90 * DAY_S  # From the last day of use.

_PENALTY_S = 1.0
_FREE_TRIES = 5
_FIRST_WAIT_S, _LONGEST_WAIT_S = 5.0, 60.0
_FORGET_AFTER_S = 900.0


class Visitor(NamedTuple):
    name: str
    """The user's. Empty with a shared password, or without a login."""
    role: Role
    title: str
    """The role as the page names it. Empty without a login."""

    @property
    def author(self) -> str:
        return self.name or BY_PAGE


ANYONE = Visitor("", Role.ENGINEER, "")
_SHARED = {
    "operator": Visitor("", Role.ENGINEER, "operator"),  # Nothing is above this shared password.
    "viewer": Visitor("", Role.VIEWER, "viewer"),
}


def passwords() -> dict[str, Visitor]:
    """The shared passwords that are set, and who each makes of its holder."""
    given = {role: from_environment(f"TWIN_{role.upper()}_PASSWORD") for role in _SHARED}
    if given["operator"] and given["operator"] == given["viewer"]:
        raise InputError("TWIN_VIEWER_PASSWORD must differ from TWIN_OPERATOR_PASSWORD")
    return {password: _SHARED[role] for role, password in given.items() if password}


class Door:
    """Raises ``InputError``, and lets nobody in, while the users cannot be read."""

    def __init__(self, folder: Path) -> None:
        self.users, self._logins = Users(folder), Logins(folder)
        self._had_users = False
        self._wrong: dict[str, tuple[int, float]] = {}  # By name: how many, and when the last.
        self._one_at_a_time = threading.Lock()

    def is_open(self) -> bool:
        """Whether no login is needed. To lose the users' file does not open a running dashboard."""
        self._had_users |= self.users.all() is not None
        return not (passwords() or self._had_users)

    def sign_in(self, name: str, password: str, only_looks: bool = False) -> str:
        """A new login's token. A shared password goes with an empty name."""
        visitor, secret = self._checked(folded(name), password)
        token, only_looks = secrets.token_hex(32), only_looks or visitor.role == Role.VIEWER
        login = Login(
            name=visitor.name,
            seal=_seal(token, secret),
            only_looks=only_looks,
            expires_ts=time.time() + (_LOOKING_S if only_looks else _WRITING_S),
        )
        self._logins.put(token, login)
        return token

    def sign_out(self, token: str) -> None:
        self._logins.put(token, None)

    def visitor(self, token: str) -> Visitor | None:
        """Who holds this token at this moment, or ``None`` if they must sign in."""
        if self.is_open():
            return ANYONE
        if not (login := self._logins.get(token)):
            return None
        holders = self._holders(login.name).items()
        visitor = next((who for secret, who in holders if _seal(token, secret) == login.seal), None)
        if not (visitor and login.only_looks):
            return visitor
        if (until_ts := time.time() + _LOOKING_S) > login.expires_ts + DAY_S:
            self._logins.put(token, login.model_copy(update={"expires_ts": until_ts}))
        if visitor.role == Role.VIEWER:
            return visitor
        return Visitor(visitor.name, Role.VIEWER, "wall display")

    def _holders(self, name: str) -> dict[str, Visitor]:
        """Who has this name, by a secret that changes with their password."""
        if not name:
            return passwords()
        user = self.users.find(name)
        return {user.scrypt: Visitor(user.name, user.role, user.role)} if user else {}

    def _checked(self, name: str, password: str) -> tuple[Visitor, str]:
        """A wrong guess holds up all guesses for a second, and many hold up their name longer."""
        with self._one_at_a_time:
            now_s = time.monotonic()
            self._wrong = {n: w for n, w in self._wrong.items() if now_s < w[1] + _FORGET_AFTER_S}
            count, last_s = self._wrong.get(name, (0, now_s))
            wait_s = min(_FIRST_WAIT_S * 2 ** (count - _FREE_TRIES), _LONGEST_WAIT_S)
            if count >= _FREE_TRIES and (left_s := last_s + wait_s - now_s) > 0:
                raise InputError(f"too many wrong passwords; try again in {math.ceil(left_s)} s")
            if name:  # The right password of a user stands for their secret.
                user = self.users.verified(name, password)
                password = user.scrypt if user else ""
            for secret, visitor in self._holders(name).items():
                if hmac.compare_digest(password.encode(errors="replace"), secret.encode()):
                    self._wrong.pop(name, None)
                    return visitor, secret
            time.sleep(_PENALTY_S)
            self._wrong[name] = min(count + 1, 100), time.monotonic()
        raise InputError("that name or password is wrong" if name else "that password is wrong")


@cache
def door_of(folder: Path) -> Door:
    """One for all visitors, so that wrong guesses add up from however many tabs they come."""
    return Door(folder)


def _seal(token: str, secret: str) -> str:
    """The token is on no disk of the server, so a seal is no help in guessing a password."""
    return hmac.new(token.encode(), secret.encode(), "sha256").hexdigest()
