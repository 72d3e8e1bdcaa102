"""What a user of the pages may do."""

from enum import StrEnum


class Role(StrEnum):
    """Each role has all the rights of the roles listed before it."""

    VIEWER = "viewer"
    OPERATOR = "operator"
    ENGINEER = "engineer"

    def includes(self, other: "Role") -> bool:
        return list(Role).index(self) >= list(Role).index(other)
