"""The parts of the intake: from the order of arrival to the order of events."""
