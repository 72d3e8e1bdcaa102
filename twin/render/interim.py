"""Stand-ins, until ``twin.core.readings`` names the sensors and ``Health`` has its codes."""

from twin.core.status import Health, ProblemCode

SENSOR_NAMES = {
    "rate_tph": "scale",
    "total_t": "totaliser",
    "composition": "analyser",
    "level_pct": "level sensor",
    "energy_kwh": "energy meter",
    "running": "run signal",
    "state": "state signal",
    "bale_kg": "bale scale",
}


def problems_by_code(health: Health) -> dict[ProblemCode, str]:
    if "problems_by_code" in health:
        return health["problems_by_code"]
    code: ProblemCode = "mqtt" if health["running"] else "not_running"
    return {code: "; ".join(health["problems"])} if health["problems"] else {}
