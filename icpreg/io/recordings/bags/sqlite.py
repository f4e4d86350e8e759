"""The SQLite files of ROS 2 bags. Only their topics and messages are looked at."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from icpreg.io.files import FormatError
from icpreg.io.recordings.bags.contents import Contents, Message, Span, Topic, tally

_MAGIC = b"SQLite format 3\0"
_SPANS = "SELECT topic_id, count(*), min(timestamp), max(timestamp) FROM messages GROUP BY topic_id"
_NEXT = "SELECT id, topic_id, timestamp, data FROM messages WHERE id > ? ORDER BY id LIMIT 1"


def survey(path: Path) -> Contents:
    with path.open("rb") as stream:
        if stream.read(len(_MAGIC)) != _MAGIC:
            raise FormatError("is not a ROS bag: it is no SQLite database")
    spans = _spans(path)
    return tally(_row_by_row(path)) if spans is None else Contents(spans)


def messages(path: Path, topic: Topic) -> Iterator[Message]:
    if _spans(path) is None:
        yield from (message for found, message in _row_by_row(path) if found == topic)
        return
    with _opened(path) as database:
        keys = ", ".join(
            str(int(key)) for key, found in _topics(database).items() if found == topic
        )
        # Sorting the rows with their data would copy the whole bag where it has no index.
        listing = f"SELECT id, timestamp FROM messages WHERE topic_id IN ({keys}) ORDER BY 2, 1"
        for row, recorded in database.execute(listing).fetchall():
            (data,) = database.execute("SELECT data FROM messages WHERE id = ?", [row]).fetchone()
            yield Message(int(recorded), False, data)


@contextmanager
def _opened(path: Path) -> Iterator[sqlite3.Connection]:
    """Nothing is written. A recorder that was killed has left its last messages in a log."""
    log = path.with_name(f"{path.name}-wal")
    mode = "mode=ro" if log.exists() and log.stat().st_size else "immutable=1"
    address = f"{path.absolute().as_uri()}?{mode}"
    with closing(sqlite3.connect(address, uri=True, check_same_thread=False)) as database:
        yield database


def _topics(database: sqlite3.Connection) -> dict[int, Topic]:
    rows = database.execute("SELECT id, name, type FROM topics")
    return {key: Topic.of(str(name), str(kind)) for key, name, kind in rows}


def _spans(path: Path) -> dict[Topic, Span] | None:
    """None if the database is cut off or damaged."""
    spans: dict[Topic, Span] = {}
    with suppress(sqlite3.DatabaseError), _opened(path) as database:
        topics = _topics(database)
        for key, *span in database.execute(_SPANS):
            if key in topics:
                spans[topics[key]] = Span(*map(int, span)).joined(spans.get(topics[key]))
        return None if _ends_within_a_page(path, database) else spans
    return None


def _row_by_row(path: Path) -> Iterator[tuple[Topic, Message]]:
    """Yield the messages up to the damage, and raise there."""
    with _opened(path) as database:
        database.execute("PRAGMA writable_schema = ON")  # else a short file is refused whole
        topics, row = _topics(database), database.execute(_NEXT, [-1]).fetchone()
        while row:
            number, key, recorded, data = row
            row = None
            with suppress(sqlite3.DatabaseError):
                row = database.execute(_NEXT, [number]).fetchone()
            # SQLite fills a page that is cut with zeros, and the last message may end in it.
            if row or data[-1:] != b"\0" or not _ends_within_a_page(path, database):
                yield topics[key], Message(int(recorded), False, data)
            row = row if row and row[0] > number else None
    raise FormatError("is cut off")


def _ends_within_a_page(path: Path, database: sqlite3.Connection) -> bool:
    return bool(path.stat().st_size % database.execute("PRAGMA page_size").fetchone()[0])
