import re
import sys

from tests.install.lowest import CHECKOUT, requirements

IMPORT = re.compile(r"^ *(?:import (\w+)[\w.]*(?: as \w+)?$|from (\w+)[\w.]* import )", re.M)
PROVIDERS = {"distributed": "dask", "google": "protobuf", "paho": "paho-mqtt"}


def test_the_source_imports_what_is_declared_and_nothing_else():
    modules = {
        plain or dotted
        for folder in ("twin", "dashboard")
        for path in (CHECKOUT / folder).rglob("*.py")
        for plain, dotted in IMPORT.findall(path.read_text(encoding="utf-8"))
    } - {"twin", *sys.stdlib_module_names}
    imported = {PROVIDERS.get(name, name.replace("_", "-")) for name in modules}

    # Windows has no time zones of its own for zoneinfo, which then loads tzdata.
    assert {re.match(r"[\w-]+", r)[0] for r in requirements()} == imported | {"tzdata"}
