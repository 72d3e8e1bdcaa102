"""Pictures and report pages that commands and the dashboard share."""
