"""Tables that a service shares with the API and the commands, one module per subject."""
