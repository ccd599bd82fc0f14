"""Earlier homes of public names. New code imports them from where these modules do."""

from moodwave.storage import Erasure, Store, Table
from moodwave.streaming import ChunkOrder, Context, InProcess, Stage, Stateless, Work

__all__ = [
    "ChunkOrder",
    "Context",
    "Erasure",
    "InProcess",
    "Stage",
    "Stateless",
    "Store",
    "Table",
    "Work",
]
