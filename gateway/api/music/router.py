"""The one router that the music routes share."""

from ..routing import JsonRouter

router = JsonRouter("Music")
