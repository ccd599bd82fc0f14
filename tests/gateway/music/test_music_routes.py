import httpx

from moodwave.events.music import LibraryEdit, Listen, PlayerReport, PlaylistRequest
from moodwave.music.pieces import AUDIO_PATH
from moodwave.storage.catalogue import AUDIO_FILES, audio_folder
from moodwave.storage.music import latest_playlist
from moodwave.streaming.worker import utc_now
from tests.support.stacks import enrol, wait_for, watch


def test_a_player_needs_only_mqtt(embedded_stack):
    who, kinds = enrol(embedded_stack), []
    link = who.link(on_downlink=lambda kind, _: kinds.append(kind))
    with watch(embedded_stack, who.site) as seen, link:
        link.upload([PlaylistRequest(time=utc_now(), goal="calm")])
        playlist = wait_for(
            lambda: latest_playlist(embedded_stack.connections.store, who.participant)
        )
        first = playlist.tracks[0].track.id
        link.upload([PlayerReport(time=utc_now(), action="skipped", track=first)])
        link.upload([LibraryEdit(time=utc_now(), track=first, standing="banned")])
        assert seen.wait(Listen)[0].outcome == "skipped"
        wait_for(lambda: {"playlist", "library"} <= set(kinds))


def test_an_imported_file_is_served_in_ranges_to_those_signed_in(embedded_stack, browse):
    connections = embedded_stack.connections
    folder = audio_folder(connections.settings.data_dir)
    folder.mkdir(exist_ok=True)
    (folder / "copy.mp3").write_bytes(b"0123456789")
    connections.store.put_many(AUDIO_FILES, {"kept": "copy.mp3", "gone": "gone.mp3"})
    client = browse(embedded_stack, participant=enrol(embedded_stack).participant).request
    answer = client.get(AUDIO_PATH + "kept", headers={"Range": "bytes=2-4"})
    assert (answer.status, answer.body()) == (206, b"234")
    assert answer.headers["content-type"] == "audio/mpeg"
    assert client.get(AUDIO_PATH + "gone").status == 404
    assert httpx.get(embedded_stack.http_url + AUDIO_PATH + "kept").status_code == 401
