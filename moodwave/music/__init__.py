"""Choosing music: the iso path, the loop that measures each track, and the learner."""

__all__: list[str] = []
