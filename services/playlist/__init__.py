"""The playlist service: mood and a player's reports in, playlists and what they did out."""

from .stage import Playlist

__all__ = ["Playlist"]
