"""Values that are more likely a typing mistake than a result. A person must confirm them."""

from twin.core.measures import DAY_S
from twin.core.readings import Reading
from twin.model.plant import Plant

# All assumed.
HEAVIEST_BALE = 5.0
"""Times the plant file's weight."""
OLDEST_AUDIT_DAYS = 30


def doubt(plant: Plant, reading: Reading, now_ts: float | None) -> str | None:
    """Why an audit or a bale's weight is implausible. What a sample held is never doubted."""
    source, value = reading.source, reading.value
    if reading.signal == "bale_kg" and isinstance(value, float | int):
        usual = [p.bale_kg for n, p in plant.products.items() if source in (n, *p.balers)]
        usual_kg = max(filter(None, usual), default=0.0)
        if value > HEAVIEST_BALE * usual_kg > 0:
            return f"the bale weighs {value:,.0f} kg, and a usual one {usual_kg:,.0f} kg"
    elif reading.signal == "audit" and isinstance(value, dict):
        if (sample_kg := sum(value.values())) > (most_kg := plant.live.max_sample_kg):
            return f"the sample weighs {sample_kg:,.0f} kg, and the limit is {most_kg:,.0f} kg"
        days = 0.0 if now_ts is None else (reading.ts - now_ts) / DAY_S
        if not -OLDEST_AUDIT_DAYS <= days <= 1:
            side = "after" if days > 0 else "before"
            return f"the sample is dated {abs(days):,.0f} days {side} the plant's time"
    return None
