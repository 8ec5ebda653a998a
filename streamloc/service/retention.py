"""Which rows go when the store reaches its size limit or the disk is full."""

import sqlite3

_PUBLISHED = "seq NOT IN (SELECT event FROM outbox)"
_SLACK = 0.05  # of the limit; freed beyond need, so that this runs rarely
_CLOCK_WAS_SET = 1.6e9  # a device with no battery may have stored an event in "1970"


def expire_events(db: sqlite3.Connection, before: float) -> None:
    """Only from the oldest end, so that a call with nothing to delete reads one row."""
    last = 0
    query = "SELECT seq, stored_at FROM events WHERE stored_at > ? ORDER BY seq"
    for seq, stored_at in db.execute(query, (_CLOCK_WAS_SET,)):
        if stored_at >= before:
            break
        last = seq
    if db.execute(f"DELETE FROM events WHERE seq <= ? AND {_PUBLISHED}", (last,)).rowcount:
        _expire_incidents(db)


def _expire_incidents(db: sqlite3.Connection) -> None:
    """An incident goes with the last of the events that were stored before its last revision."""
    oldest = db.execute("SELECT ifnull(min(seq), 1 << 62) FROM events").fetchone()[0]
    db.execute("DELETE FROM incidents WHERE event_seq < ?", (oldest,))


def shrink_to(db: sqlite3.Connection, most_bytes: int) -> None:
    """Delete old samples or old published events, whichever take more room."""
    while (excess := _bytes(db, "page_count") - _bytes(db, "freelist_count") - most_bytes) > 0:
        history = db.execute("SELECT seq, length(samples) FROM history ORDER BY seq").fetchall()
        events = db.execute(
            "SELECT seq, length(body) + length(settings) + ifnull(length(waveform), 0)"
            f" FROM events WHERE {_PUBLISHED} ORDER BY seq"
        ).fetchall()
        if not history and not events:
            return
        history_bytes, event_bytes = (sum(size for _, size in rows) for rows in (history, events))
        # Never so much of one kind at once that the other should have had its turn.
        wanted = min(excess, abs(history_bytes - event_bytes)) + int(_SLACK * most_bytes)
        if history_bytes >= event_bytes:
            db.execute("DELETE FROM history WHERE seq <= ?", (_through(history, wanted),))
        else:
            last = _through(events, wanted)
            db.execute(f"DELETE FROM events WHERE seq <= ? AND {_PUBLISHED}", (last,))
            _expire_incidents(db)


def free_space(db: sqlite3.Connection, wanted_bytes: int) -> None:
    """Delete the oldest history until that much of the file is free for reuse."""
    missing = wanted_bytes - _bytes(db, "freelist_count")
    history = db.execute("SELECT seq, length(samples) FROM history ORDER BY seq").fetchall()
    if missing > 0 and history:
        db.execute("DELETE FROM history WHERE seq <= ?", (_through(history, missing),))


def _bytes(db: sqlite3.Connection, pages: str) -> int:
    count, size = (db.execute(f"PRAGMA {name}").fetchone()[0] for name in (pages, "page_size"))
    return int(count * size)


def _through(rows: list[tuple[int, int]], wanted_bytes: int) -> int:
    for seq, size in rows:
        wanted_bytes -= size
        if wanted_bytes <= 0:
            return seq
    return rows[-1][0]
