"""Alarms, advice and reports for people who are not at the screen. See docs/notifications.md."""
