"""``twin secrets``: the passwords that ``docker-compose.yml`` needs."""

from pathlib import Path

from twin.cli.app import app, out
from twin.core.errors import InputError

# Each file, with its number of random bytes and its use. People type the short ones.
_SECRETS = {
    "operator_password": (10, "the dashboard, for operators"),
    "viewer_password": (10, "the dashboard, to look only"),
    "mqtt_plant_password": (16, "the broker, for gateways, as user plant"),
    "mqtt_twin_password": (16, "the broker, for the twin"),
    "influx_admin_password": (16, "InfluxDB's own pages, as user admin"),
    "influx_token": (32, "InfluxDB, for the twin"),
}


@app.command("secrets")
def make_secrets() -> None:
    """Create the passwords for Docker Compose. Existing passwords are kept."""
    import secrets

    if not Path("docker-compose.yml").is_file():
        raise InputError("run this in the folder that holds the twin's docker-compose.yml")
    folder = Path("deploy", "secrets")
    try:
        # The folder keeps others out. Its files must be readable by each container's own user.
        folder.mkdir(parents=True, exist_ok=True)
        folder.chmod(0o700)
        (folder / ".gitignore").write_bytes(b"*\n")
        for name, (size, use) in _SECRETS.items():
            path = folder / name
            if path.is_dir():
                path.rmdir()  # Docker leaves an empty folder where it misses a file.
            is_kept = path.exists() and path.read_bytes().strip()
            if not is_kept:
                path.write_bytes(secrets.token_hex(size).encode())
            path.chmod(0o644)
            out.print(f"{'kept' if is_kept else 'made'}  {path!s:<37} {use}", soft_wrap=True)
    except OSError as error:
        raise InputError(f"cannot write {error.filename or folder}: {error.strerror}") from None
