"""The tables of a plant file that connect the twin to a plant: tags, sensors, alarms."""
