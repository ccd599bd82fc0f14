"""What a stage is written against, the worker that runs it, and the buses between stages."""

from moodwave.streaming.in_process import InProcess
from moodwave.streaming.ordering import ChunkOrder
from moodwave.streaming.stage import Context, Stage, Stateless, Work

__all__ = ["ChunkOrder", "Context", "InProcess", "Stage", "Stateless", "Work"]
