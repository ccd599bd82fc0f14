"""Taking part with only a browser: captures from a sensor, files, and reminders."""
