"""The files that a command writes: checked before its work begins, and written whole."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import typer

from twin.cli.app import err
from twin.core.errors import InputError


def check_output(
    path: Path, suffixes: Sequence[str], inputs: Iterable[Path], replace: bool = True
) -> None:
    """Raise ``InputError`` if ``path`` could not be written, or if that would lose something."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder; name a file in it")
        if path.exists() and any(other.exists() and path.samefile(other) for other in inputs):
            raise InputError(f"{path} is an input, and is never overwritten; choose another name")
        if path.suffix.lower() not in suffixes:
            raise InputError(f"{path}: the name must end in {' or '.join(suffixes)}")
        if not path.parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {path.parent}")
        if path.exists() and not replace:
            raise InputError(f"{path} exists; choose another name, or replace it with --force")
    except OSError as error:
        raise InputError(f"{str(path)[:200]}: {error.strerror}") from None


@contextmanager
def plain_disk_errors(place: Path | None) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        err.print(f"error: {error.filename or place or 'the disk'}: {error.strerror or error}")
        raise typer.Exit(1) from None


def write_output(path: Path, content: str | bytes) -> None:
    from twin.stores.atomic import replacing

    try:
        with replacing(path) as file:
            file.write(content.encode() if isinstance(content, str) else content)
    except OSError as error:
        hint = "; is it open in another program?" * isinstance(error, PermissionError)
        raise InputError(f"cannot write {path}: {error.strerror}{hint}") from None


def write_and_tell(path: Path, content: str | bytes) -> None:
    """For a file beside the result that is printed, so it is named on standard error."""
    write_output(path, content)
    err.print(f"Wrote {path}")


def check_web_page(flag: str, path: Path | None, what: str) -> None:
    if path and path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{flag} {path}: the {what} is a web page, so end its name in .html")
