"""What `moodwave demo` streams, and what it shows."""
