import pytest

from moodwave import MoodwaveError
from moodwave.ops.connections import Connections
from tests.support.stacks import enrol, new_stack


def studies(settings, **changed):
    with Connections(settings.model_copy(update=changed)) as connections:
        return [study.id for study in connections.registry.studies()]


def test_a_redis_and_a_folder_open_only_with_their_own_record(tmp_path, postgres):
    folder, elsewhere, url = tmp_path / "data", tmp_path / "elsewhere", postgres.new_database()
    with new_stack(folder, services=[], database_url=url) as stack:
        settings, study = stack.settings, enrol(stack).study
        assert studies(settings, data_dir=elsewhere) == [study]
        with pytest.raises(MoodwaveError, match="this Redis belongs to a trial's record"):
            studies(settings, data_dir=elsewhere, database_url=None)
        with pytest.raises(MoodwaveError, match="MOODWAVE_DATABASE_URL holds none"):
            studies(settings, database_url=postgres.new_database())
        stack.connections.redis.flushall()
        with pytest.raises(MoodwaveError, match=r"the data folder .* belongs to a trial's record"):
            studies(settings, database_url=None)
        assert studies(settings) == [study]
    assert not list(tmp_path.glob("*/record.sqlite3"))


def test_a_redis_without_a_database_url_uses_sqlite_in_the_data_folder(tmp_path):
    with new_stack(tmp_path / "data", services=[]) as stack:
        study = enrol(stack).study
        assert studies(stack.settings) == [study]
    (tmp_path / "data" / "record.sqlite3").unlink()
    with pytest.raises(MoodwaveError, match="restore its backup"), new_stack(tmp_path / "data"):
        pass
