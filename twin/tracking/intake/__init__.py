"""From the order of arrival to checked readings in the order of events."""
