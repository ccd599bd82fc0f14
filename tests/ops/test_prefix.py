"""Two installations on one Redis and one Kafka."""

import pytest

from benchmarks.stacks import enrol as enrol_devices
from moodwave import MoodwaveError
from moodwave.events.eeg import EegQuality
from moodwave.ops.connections import Connections
from moodwave.ops.settings import Settings, load_settings
from moodwave.ops.withdrawal import wait_for_erasure, withdraw
from moodwave.storage import Erasure, Table
from moodwave.streaming.bus import publish_events
from moodwave.streaming.redis_states import RedisStates
from moodwave.streaming.states import StoredState
from moodwave.trial.uploads import stamp
from tests.deploy.recording import recording
from tests.support.chunks import START, chunk
from tests.support.servers import new_prefix, redis_url
from tests.support.stacks import enrol, new_stack, watch

LIVE = Table("shared", int, Erasure.BY_KEY, live=True)


@pytest.mark.slow
def test_a_prefixed_installation_touches_no_other_key_topic_or_group(redis, kafka_stack, tmp_path):
    """Redis forbids it all other keys. Its Kafka has an installation without a prefix."""
    prefix, shared = new_prefix(), kafka_stack.connections.bus
    redis.execute_command("ACL", "SETUSER", "second", "on", ">secret", f"~{prefix}:*", "+@all")
    servers = {
        "redis_url": redis_url(redis).replace("//", "//second"),
        "bus_url": kafka_stack.settings.bus_url,
    }
    services = ["gateway", "denoise"]
    with new_stack(
        tmp_path, services=services, prefix=prefix, kafka_partitions=1, **servers
    ) as own:
        who = enrol(own)
        with watch(kafka_stack, who.site) as other, watch(own) as seen, who.link() as link:
            link.upload(recording(4))
            seen.wait(EegQuality)
        assert not any(child.restarts for child in own.supervisor.children.values())
    assert ({event.site for event in seen.events}, other.events) == ({who.site}, [])
    groups = shared.call(shared._ask(lambda admin: admin.list_consumer_groups()))
    assert {f"{prefix}.moodwave.denoise", "moodwave.denoise"} <= {name for name, *_ in groups}
    assert not redis.acl_log()


def test_an_erasure_leaves_the_same_names_in_another_installation(redis, tmp_path):
    def installation(prefix):
        settings = Settings(
            data_dir=tmp_path / f"at-{prefix}", redis_url=redis_url(redis), prefix=prefix
        )
        connections = Connections(settings)
        enrol_devices(connections.registry, "site", ["kit"])
        publish_events(connections.bus, [stamp(chunk(device="kit", participant="p-kit"), START)])
        connections.store.put(LIVE, "p-kit", 1)
        states = RedisStates(connections.redis, "mood", connections.store)
        states.claim([0])
        states.save({"p-kit": StoredState(state=b"x", participants={"p-kit"})})
        return connections

    def holds(connections):
        states = RedisStates(connections.redis, "mood", connections.store)
        found = list(connections.bus.history("eeg.raw")), connections.store.get(LIVE, "p-kit")
        return [bool(part) for part in (*found, *states.load(["p-kit"]))]

    with installation("") as plain, installation("a") as first, installation("a-b") as second:
        for erasing, left in ((first, [plain, second]), (plain, [second])):
            withdraw(erasing, "p-kit", "test")
            wait_for_erasure(erasing, "p-kit")
            assert holds(erasing) == [False] * 3
            assert [holds(other) for other in left] == [[True] * 3] * len(left)


@pytest.mark.parametrize(("first", "then"), [("", "north"), ("north", ""), ("north", "nroth")])
def test_a_trial_keeps_its_prefix(redis, tmp_path, first, then):
    settings = Settings(data_dir=tmp_path, redis_url=redis_url(redis), prefix=first)
    with Connections(settings) as connections:
        connections.prepare_record()
    with (
        Connections(settings.model_copy(update={"prefix": then})) as connections,
        pytest.raises(MoodwaveError, match=f"have the prefix '{first}'"),
    ):
        connections.prepare_record()


@pytest.mark.parametrize("prefix", ["a.b", "a:b", "a*", "North", "a\n"])
def test_a_prefix_that_could_reach_into_another_is_refused(monkeypatch, prefix):
    monkeypatch.setenv("MOODWAVE_PREFIX", prefix)
    with pytest.raises(MoodwaveError, match="MOODWAVE_PREFIX"):
        load_settings()
