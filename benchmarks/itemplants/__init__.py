"""Plants that are simulated item by item: a truth to score the twin against.

They share no code and no law with the twin. A machine acts on each item's own size, mass and
look, and on its neighbours. All constants are assumed, not measured. They were fixed before the
twin was first run on them: do not change them to improve a score.
"""

from benchmarks.itemplants import container_line, fibre_line, plastics_line

PLANTS = {line.PLANT.name: line.PLANT for line in (container_line, fibre_line, plastics_line)}
