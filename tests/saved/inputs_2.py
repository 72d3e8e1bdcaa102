"""The files that a user writes, for ``format-2``. They use every key that release 0.1.0 lacked."""

PLANT = """\
format = 1
name = "depot"
timezone = "Europe/Berlin"
currency = "EUR"
units_of_measure = "US"

[materials.rest]
like = "rejects"
renamed_from = "other_waste"

[feed]
name = "Household line"
to = "shredder"
rate_tph = "5 short_ton/h"
spare_t_per_day = 20
composition = { pet = 0.35, mixed_papers = 0.3, broken_glass = 0.15, rest = 0.2 }

[feeds.trade]
name = "Trade line"
renamed_from = "commercial"
to = "screen"
rate_tph = 1.0
spare_t_per_day = 5
composition = { mixed_papers = 0.8, rest = 0.2 }
truckloads = { minutes = 12, rate_cv = 0.02, mix_cv = 0.05, moisture_cv = 0.1 }

[units.shredder]
kind = "shredder"
area = "Front"
to = "breaker"
size_mm = 300
breaks = { pet = 0.1 }
failure = { mtbf_min = 20, mttr_min = 2 }

[units.breaker]
kind = "glass_breaker"
area = "Front"
to = { under = "glass", over = "screen" }
breaks = { broken_glass = 0.9 }

[units.screen]
kind = "disc_screen"
to = { over = "paper", under = "flap" }
aperture_mm = 120
length_m = 5
width_m = "60 in"
shafts = 20
duty = "paper"
shapes = { rest = "round" }

[units.flap]
kind = "gate"
to = { sort = "sorter", bypass = "robot" }
position = "sort"
fallback = "bypass"

[units.sorter]
kind = "optical"
renamed_from = "nir"
to = { up = "pet_bales", down = "paper", pass = "robot" }
targets = { up = ["pet"], down = ["mixed_papers"] }
width_m = 1.6
fouling_per_h = 0.05
response.load = { at = 3.0, log_odds = { pet = -0.1 } }

[units.robot]
kind = "robot"
to = { pets = "pet_bales", sheets = "paper", pass = "residue" }
chutes = { pets = ["pet"], sheets = ["mixed_papers"] }
pick_first = ["pets"]

[balers.ram]
area = "Back"
renamed_from = "press"
bale_s = 40

[products.pet_bales]
renamed_from = "bottles"
targets = ["pet"]
bale_kg = "600 lb"
baler = "ram"
bunker_kg = 1500
price_per_t = 80

[[products.pet_bales.grades]]
name = "A"
price_per_t = "300 /short_ton"
min_purity = 0.9
max_moisture = 0.2
groups = { Prohibitives = { materials = ["broken_glass"], max_share = 0.02 } }

[products.paper]
targets = ["mixed_papers"]
price_per_t = 40

[products.glass]
targets = ["broken_glass"]

[products.residue]
price_per_t = -70

[[prices]]
since = 2026-04-01
product = "pet_bales"
grade = "A"
price_per_t = 350

[[prices]]
since = 2026-04-01
gate_fee_per_t = 25

[calendar]
closed = [2026-04-03]
rota_from = 2026-03-30
rota_days = 2
shifts = [
    { name = "Late", start = "16:00", end = "00:00", crew = ["A", "B"] },
    { name = "Night", start = "00:00", end = "08:00", settings = { "feed.rate_tph" = 4 } },
]

[sensors]
scales = ["feed", "trade", "pet_bales", "paper", "residue"]
analysers = ["sorter"]
bale_scales = ["pet_bales"]
audits = ["pet_bales"]
audit_every_min = 40
audit_delay_min = 0
scale_noise = 0.01

[alarms]
min_purity = { paper = 0.999, pet_bales = 0.999 }  # Out of reach: the alarms stay on.

[live]
lateness_s = 60
audit_due_h = 12
max_sample_kg = 100

[advice]
controls = ["feed.rate_tph"]
bounds = { "feed.rate_tph" = [3, 7] }

[weighbridge]
sample_every_t = 4
topic = "bridge/+/tickets"

[suppliers."North district"]
also_called = ["N. District"]
gate_fee_per_t = 35
composition = { pet = 0.4, mixed_papers = 0.3, broken_glass = 0.15, rest = 0.15 }

[notify.lead]
url_env = "LEAD_URL"
alarms = ["high", "medium", "low"]
repeat_after_min = 20
advice = true

[notify.manager]
url_file = "manager.url"
alarms = ["high", "medium", "low"]
unacknowledged_min = 1
report = true

[mqtt]
standard_topics = true
topics = ["line/#"]

[opcua]
security = "SignAndEncrypt"
cert_file = "twin.pem"
key_file = "twin.key"
server_cert_file = "plc.der"
username = "twin"
password_file = "plc.password"
allow_plain_password = false
interval_s = 1.0
clock = "computer"

[tags]
"line/scale_a" = { to = "glass/rate_tph", combine = "sum", quality = "q", good = [0] }
"line/scale_b" = { to = "glass/rate_tph", combine = "sum", unit = "lb/h" }
"line/level" = { to = "pet_bales/level_pct", hex = true, bits = "20..31", signed = true }
"line/{source}/run" = { to = "{source}/running", sources = ["screen", "robot"] }
"line/amps" = { to = "breaker/current_a", running_above = 6, volts = 480, power_factor = 0.85 }
"line/air" = { to = "sorter/air", keep = true, unit = "bar", label = "Air pressure" }
"line/flap" = { to = "flap/position", positions = { 0 = "sort", 1 = "bypass" } }
"line/recipe" = { to = "ram/recipe", recipes = { 1 = "pet_bales" } }

[tags."line/fault"]
to = "shredder/state"
states = { 0 = "running", "1..9" = "down" }
reasons = { 4 = "Wrapped shaft" }

[tags."line/camera"]
to = "robot/composition"
basis = "area"
ignore = ["Lamp"]
materials = { PET = "pet", FIBRE = "mixed_papers", UNKNOWN = ["broken_glass", "rest"] }
"""

EXPORT = """\
time,tag,value,q
2026-03-31T20:00:00Z,line/scale_a,0.4,0
2026-03-31T20:00:00Z,line/scale_b,600,
2026-03-31T20:00:10Z,line/scale_a,9.9,1
2026-03-31T20:00:00Z,line/level,01E2FF01,
2026-03-31T20:00:00Z,line/screen/run,true,
2026-03-31T20:00:00Z,line/amps,14.5,
2026-03-31T20:00:00Z,line/air,6.2,
2026-03-31T20:00:00Z,line/flap,1,
2026-03-31T20:00:00Z,line/recipe,1,
2026-03-31T20:00:00Z,line/fault,4,
2026-03-31T20:00:00Z,line/camera,"{""PET"":2,""FIBRE"":3,""UNKNOWN"":5,""Lamp"":80}",
"""

WHATIF = """\
format = 1
title = "Bypass, and other suppliers"

[settings]
"units.sorter.width_m" = "80 in"

[[actions]]
kind = "gate"
after_min = 5
unit = "flap"
position = "bypass"
minutes = 5

[[actions]]
kind = "feed"
after_min = 12
infeed = "trade"
rate_tph = 1.5

[[remove_stops]]
unit = "shredder"
day = 2026-04-01
at = "STOP_AT"

[suppliers."South district"]
factor = 0.5
gate_fee_per_t = 45

[suppliers.Airport]
mass_t = 0.5
composition = { pet = 0.6, rest = 0.4 }
"""

EXERCISE = """\
format = 1
title = "A flap and a sample"
plant = "plant.toml"
minutes = 12
briefing = "The flap before the sorter is turned by hand."
hints = ["Look at the flap."]

[[faults]]
kind = "gate"
after_min = 2
unit = "flap"
position = "bypass"

[[faults]]
kind = "audit"
after_min = 4
product = "pet_bales"
purity = 0.8
sample_kg = 3
"""

LINE = """\
format = 1
name = "line"

[feed]
to = "flap"
rate_tph = "3 short_ton/h"
composition = { pet = 0.5, rejects = 0.5 }

[units]
flap = { kind = "gate", to = { sort = "sorter", bypass = "robot" } }
sorter = { kind = "optical", targets = ["pet"], to = { eject = "pet", pass = "robot" } }
robot = { kind = "robot", chutes = { pets = ["pet"] }, to = { pets = "pet", pass = "residue" } }

[products]
pet = { targets = ["pet"], price_per_t = 200 }
residue = { price_per_t = -70 }
"""
"""A study takes neither further infeeds nor size reduction."""

STUDY = """\
format = 1
plant = "line.toml"
objectives = ["margin_per_t"]

[options.robot]
bypass = "pass"
picks_per_min = [40, 80]

[options.sorter]
width_m = [1.0, 2.0]
"""

TEXTS = {
    "plant.toml": PLANT,
    "export.csv": EXPORT,
    "exercise.toml": EXERCISE,
    "line.toml": LINE,
    "study.toml": STUDY,
}
