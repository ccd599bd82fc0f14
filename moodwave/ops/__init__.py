"""Settings, the wiring of the parts, and what staff and operators do to a trial."""
