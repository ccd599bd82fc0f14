"""Installations that share a Redis keep apart by a prefix, which their clients carry."""

from typing import Any

from redis import Redis


class PrefixedRedis(Redis):
    key_prefix = ""


def own_key(redis: Any, name: str) -> str:
    """A key, or the start of keys, as this client's installation names it."""
    return redis.key_prefix + name if isinstance(redis, PrefixedRedis) else name
