"""Who may look, and who may write."""

import hmac
import threading
import time

from twin.core.credentials import from_environment
from twin.core.errors import InputError

OPERATOR, VIEWER = "operator", "viewer"

_PENALTY_S = 1.0
_one_at_a_time = threading.Lock()


def passwords() -> dict[str, str]:
    """By role. Without any, there is no login."""
    given = {role: from_environment(f"TWIN_{role.upper()}_PASSWORD") for role in (OPERATOR, VIEWER)}
    if given[OPERATOR] and given[OPERATOR] == given[VIEWER]:
        raise InputError("TWIN_VIEWER_PASSWORD must differ from TWIN_OPERATOR_PASSWORD")
    return {role: password for role, password in given.items() if password}


def role_of(attempt: str) -> str | None:
    """A wrong guess holds up all guesses for a second, from however many tabs they come."""
    with _one_at_a_time:
        for role, password in passwords().items():
            if hmac.compare_digest(attempt.encode(errors="replace"), password.encode()):
                return role
        time.sleep(_PENALTY_S)
    return None
