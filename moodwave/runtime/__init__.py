"""What a stage is written against, and the runner that needs no server."""

from moodwave.runtime.in_process import InProcess
from moodwave.runtime.ordering import ChunkOrder
from moodwave.runtime.stage import Context, Stage, Stateless, Work
from moodwave.runtime.store import Erasure, Store, Table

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
