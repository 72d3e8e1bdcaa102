"""``twin users``: who may sign in to the dashboard."""

import sys
from enum import StrEnum
from typing import Annotated

import typer

from twin.cli import options as opt
from twin.cli.app import app, out
from twin.cli.tables import print_table
from twin.core.errors import InputError
from twin.core.roles import Role
from twin.core.text import decode
from twin.render.table import Table


class UsersAction(StrEnum):
    ADD = "add"
    REMOVE = "remove"
    PASSWORD = "password"
    LIST = "list"


_ROLE = opt.option("--role ROLE", "The role of a new user: viewer, operator or engineer.")


@app.command("users")
def manage_users(
    action: Annotated[UsersAction, opt.argument("ACTION", "add, remove, password or list.")],
    data: opt.Data,
    name: Annotated[str | None, opt.argument("NAME", "The user's name.")] = None,
    role: Annotated[Role | None, _ROLE] = None,
) -> None:
    """Manage who may sign in to the dashboard.

    It asks for the password, or reads it from standard input. A running dashboard applies
    the change at once.
    """
    from twin.stores.folder import DataFolder
    from twin.stores.users import Users

    users = Users(DataFolder(data).path)
    if role and action != UsersAction.ADD:
        raise InputError("--role is for a new user; to change a role, remove the user and add it")
    if action == UsersAction.LIST:
        if listed := [users.named(name)] if name else users.all():
            print_table(Table(["User", "Role"], ([user.name, user.role] for user in listed)))
    elif name is None:
        raise InputError(f"name the user: twin users {action} NAME --data DIR")
    elif action == UsersAction.ADD:
        name = users.new_name(name)
        if role is None:
            raise InputError(f"give the new user a --role: {', '.join(Role)}")
        users.add(name, role, _new_password())
        out.print(f"Added {name}, as {role}.")
    elif action == UsersAction.PASSWORD:
        name = users.named(name).name
        users.set_password(name, _new_password())
        out.print(f"Changed the password of {name}, who is now signed out everywhere.")
    else:
        name = users.named(name).name
        users.remove(name)
        out.print(f"Removed {name}, who is now signed out everywhere.")
    if (left := users.all()) is None:
        out.print("There are no users. Without a shared password, the dashboard asks for no login.")
    elif not left:
        out.print(
            "No user is left. The dashboard still asks for a login. To run it without one, "
            f"delete {users.path} and restart it without shared passwords.",
            soft_wrap=True,
        )


def _new_password() -> str:
    if sys.stdin.isatty():
        return str(typer.prompt("New password", hide_input=True, confirmation_prompt=True))
    password, *more = decode(sys.stdin.buffer.read()).strip().splitlines() or [""]
    if more or not password:
        raise InputError("standard input must hold the password, as one line")
    return password
