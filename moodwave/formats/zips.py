"""The members of a zip archive, which cannot be made to expand past the limits."""

from pathlib import Path, PurePosixPath
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile, ZipInfo

from moodwave.errors import MoodwaveError
from moodwave.formats.libraries import refusing
from moodwave.formats.limits import MAX_MEMBERS, check_expansion
from moodwave.formats.source import PIECE_BYTES, SourceFile, inside

ZIP_MAGIC = b"PK\x03\x04"


def members_of(source: SourceFile) -> dict[str, ZipInfo]:
    """The files in a zip by name, less those that a desktop hides; none if it is no zip."""
    if not source.head.startswith(ZIP_MAGIC):
        return {}
    with refusing("zip"), ZipFile(source.as_file("zip")) as archive:
        members = archive.infolist()
    if len(members) > MAX_MEMBERS:
        raise MoodwaveError(f"it holds more than the limit of {MAX_MEMBERS:,} files")
    check_expansion(source.stored_bytes, sum(member.file_size for member in members))
    return {
        member.filename: member
        for member in members
        if not member.filename.endswith("/") and not is_hidden(member.filename)
    }


def is_hidden(name: str) -> bool:
    return any(part.startswith((".", "__MACOSX")) for part in PurePosixPath(name).parts)


def unpack(source: SourceFile, member: ZipInfo) -> Path:
    """A member as a file that lasts as long as `source`. Members unpack into one flat folder."""
    if member.flag_bits & 1:
        raise MoodwaveError("the zip has a password: unpack it yourself first")
    if member.compress_type not in (ZIP_STORED, ZIP_DEFLATED):
        # The other methods expand without bound before zipfile compares the declared size.
        raise MoodwaveError("the zip is not packed with Deflate: unpack it yourself first")
    path = inside(source.folder / "members", member.filename)
    path.parent.mkdir(exist_ok=True)
    with (
        refusing("zip"),
        ZipFile(source.as_file("zip")) as archive,
        archive.open(member) as packed,
        path.open("wb") as file,
    ):
        while piece := packed.read(PIECE_BYTES):
            file.write(piece)
    return path
