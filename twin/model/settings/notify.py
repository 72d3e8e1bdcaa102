"""The ``[notify.ID]`` tables: who is told what. They never hold an address."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from twin.core.status import Priority
from twin.model.settings.connection import Text
from twin.model.spec import Label, Spec

_Minutes = Annotated[float, Field(strict=True, ge=0, le=1440)]


def _without_address(table: object) -> object:
    """It comes before all other checks, since their messages repeat what they refuse."""
    if "://" in repr(table):
        raise ValueError(
            "an address is a secret, and the plant file holds none; under [notify.ID], name an "
            "environment variable with url_env, or a file with url_file"
        )
    return table


def _without_address_as_id(tables: object) -> object:
    _without_address(list(tables) if isinstance(tables, dict) else tables)
    return tables


def _variable(name: str) -> str:
    if not re.fullmatch(r"\w+", name):
        raise ValueError("must be the name of an environment variable, such as SUPERVISOR_URL")
    return name


class Recipient(Spec):
    """A mailbox, a chat or a webhook, and what ``twin live`` sends there."""

    url_env: Annotated[Text, AfterValidator(_variable)] | None = None
    """The environment variable that holds the Apprise URL. Give this or ``url_file``."""
    url_file: Text | None = None
    """The file that holds the Apprise URL. A relative path starts in the working folder."""
    alarms: tuple[Priority, ...] = ("high",)
    """The priorities of the alarms to send. ``[]`` sends none."""
    unacknowledged_min: _Minutes = 0.0
    """An alarm is sent only if it is still active and not acknowledged after this time."""
    repeat_after_min: _Minutes = 30.0
    """An alarm that comes again is sent again only after this time, if it is then active and not
    acknowledged. The default is assumed."""
    advice: bool = False
    """Whether to send new advice, at most once an hour."""
    report: bool = False
    """Whether to send each shift's main figures."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if bool(self.url_env) == bool(self.url_file):
            raise ValueError("give url_env or url_file" + ", not both" * bool(self.url_env))
        if not (self.alarms or self.advice or self.report):
            raise ValueError("it would get nothing; give alarms, advice or report")
        return self


Recipients = Annotated[
    dict[Label, Annotated[Recipient, BeforeValidator(_without_address)]],
    Field(max_length=50),
    BeforeValidator(_without_address_as_id),
]
