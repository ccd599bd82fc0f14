"""Tells each site's contacts of its alerts, by e-mail and webhook. It needs only SQL."""
