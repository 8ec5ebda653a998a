"""The store's file: its format, migrations, lock and recovery from damage."""

import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import structlog

from streamloc.errors import InputError
from streamloc.locks import lock_now

FILE_NAME = "store.sqlite3"
APPLICATION_ID = 0x534C4F43  # "SLOC"
PAGE_BYTES = 1024  # a commit rewrites whole pages, so small ones spare an SD card

# Script n takes format n to n + 1. A released script is never edited: append another.
MIGRATIONS: tuple[str, ...] = (
    """
    CREATE TABLE sensors (key INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE);
    CREATE TABLE journal (
        seq INTEGER PRIMARY KEY, sensor INTEGER NOT NULL, samples BLOB NOT NULL);
    CREATE TABLE history (
        seq INTEGER PRIMARY KEY, sensor INTEGER NOT NULL, position INTEGER NOT NULL,
        earliest REAL, latest REAL, samples BLOB NOT NULL);
    CREATE INDEX history_by_sensor ON history (sensor, position, earliest, latest);
    CREATE TABLE checkpoints (
        sensor INTEGER PRIMARY KEY, journal_seq INTEGER NOT NULL, generation INTEGER NOT NULL,
        crc INTEGER NOT NULL, snapshot BLOB NOT NULL);
    CREATE TABLE receipts (position INTEGER PRIMARY KEY, receipts BLOB NOT NULL);
    CREATE TABLE events (
        seq INTEGER PRIMARY KEY AUTOINCREMENT, id TEXT NOT NULL UNIQUE, sensor TEXT NOT NULL,
        peak_time REAL NOT NULL, stored_at REAL NOT NULL, generation INTEGER NOT NULL,
        body TEXT NOT NULL, settings TEXT NOT NULL, waveform BLOB);
    CREATE INDEX events_by_sensor ON events (sensor, peak_time);
    CREATE TABLE outbox (event INTEGER PRIMARY KEY);
    """,
    """
    ALTER TABLE checkpoints ADD event_seq INTEGER NOT NULL DEFAULT 0;
    CREATE TABLE evidence (seq INTEGER PRIMARY KEY, network TEXT NOT NULL, body TEXT NOT NULL);
    CREATE TABLE trackers (network TEXT NOT NULL UNIQUE, snapshot BLOB NOT NULL);
    CREATE TABLE incidents (
        seq INTEGER PRIMARY KEY AUTOINCREMENT, id TEXT NOT NULL UNIQUE, stored_at REAL NOT NULL,
        event_seq INTEGER NOT NULL, body TEXT NOT NULL);
    CREATE TABLE incident_outbox (
        seq INTEGER PRIMARY KEY AUTOINCREMENT, id TEXT NOT NULL, body TEXT NOT NULL);
    """,
)

_NOT_RECORDS = "typeof({0}) != 'blob' OR length({0}) % 24"
_NO_SENSOR = "sensor NOT IN (SELECT key FROM sensors)"
# Damage inside a row, which SQLite's own check does not see. In the order of deletion.
_UNSOUND_ROWS = {
    "sensors": "typeof(name) != 'text'",
    "events": "NOT json_valid(body) OR NOT json_valid(settings) OR typeof(generation) != 'integer'"
    f" OR waveform IS NOT NULL AND ({_NOT_RECORDS.format('waveform')})",
    "outbox": "event NOT IN (SELECT seq FROM events)",
    "journal": f"{_NO_SENSOR} OR {_NOT_RECORDS.format('samples')}",
    "history": f"{_NO_SENSOR} OR {_NOT_RECORDS.format('samples')}",
    "checkpoints": f"{_NO_SENSOR} OR typeof(snapshot) != 'blob'"
    " OR typeof(journal_seq) != 'integer' OR typeof(generation) != 'integer'",
    "receipts": "typeof(receipts) != 'blob'",
    "evidence": "typeof(body) != 'text'",
    "trackers": "typeof(snapshot) != 'blob'",
    "incidents": "NOT json_valid(body)",
    "incident_outbox": "NOT json_valid(body)",
}
_MOST_WAL_BYTES = 8 * 2**20

log = structlog.get_logger()


class StoreDamaged(Exception):
    """SQLite found that the file is not sound."""


def is_damage(error: BaseException | None) -> bool:
    return _code(error) in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def is_full(error: BaseException | None) -> bool:
    return _code(error) == sqlite3.SQLITE_FULL


def _code(error: BaseException | None) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def lenient_text(data: bytes) -> str:
    """One bad byte in one row must not make every query that meets it fail."""
    return data.decode(errors="replace")


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold `folder` for this process. The kernel lets go when the process dies."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        file = (folder / "lock").open("a+b", buffering=0)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be written ({error.strerror}). "
            "Set state_dir to a folder that this user may write to."
        ) from error
    with file:
        try:
            lock_now(file)
        except BlockingIOError:
            file.seek(0)
            holder = file.read(20).decode(errors="replace").strip()
            raise InputError(
                f"{folder}: is in use by another streamloc (process {holder or 'unknown'}). "
                "Stop that one, or give this site its own state_dir."
            ) from None
        with suppress(OSError):  # a full disk does not weaken the lock
            file.truncate(0)
            file.write(b"%d\n" % os.getpid())
        yield


def format_of(db: sqlite3.Connection, path: Path, newest: int = len(MIGRATIONS)) -> int:
    """The file's format, 0 if it is empty. Refuses a file that is not ours to touch."""
    owner: int = db.execute("PRAGMA application_id").fetchone()[0]
    version: int = db.execute("PRAGMA user_version").fetchone()[0]
    has_tables = db.execute("SELECT 1 FROM sqlite_master").fetchone() is not None
    if owner != APPLICATION_ID and (has_tables or owner or version):
        raise InputError(f"{path}: is another program's database. Choose another state_dir.")
    if version > newest:
        raise InputError(
            f"{path}: has format {version}, and this streamloc reads up to {newest}. "
            "Upgrade streamloc, or choose another state_dir."
        )
    return version


def open_for_writing(path: Path, migrations: Sequence[str] = MIGRATIONS) -> sqlite3.Connection:
    """A sound store in the newest format. The caller holds the folder's lock."""
    try:
        try:
            return _open_sound(path, migrations)
        except StoreDamaged as damage:
            _rebuild(path, migrations, str(damage))
            return _open_sound(path, migrations)
    except (sqlite3.Error, OSError) as error:
        raise InputError(
            f"{path}: cannot be opened for writing ({error}). "
            "Check the free space and the folder's permissions."
        ) from error


def _open_sound(path: Path, migrations: Sequence[str]) -> sqlite3.Connection:
    db = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
    db.text_factory = lenient_text
    try:
        version = format_of(db, path, len(migrations))
        if version:
            _check(db, migrations[:version])
        if not version:
            db.execute(f"PRAGMA page_size = {PAGE_BYTES}")
        db.execute("PRAGMA journal_mode = WAL")
        db.execute(f"PRAGMA wal_autocheckpoint = {_MOST_WAL_BYTES // 4 // PAGE_BYTES}")
        db.execute("PRAGMA synchronous = FULL")
        db.execute("PRAGMA cache_size = -512")  # KiB; little is ever read back
        db.execute("PRAGMA secure_delete = OFF")  # Debian's default would write every page twice
        db.execute(f"PRAGMA journal_size_limit = {_MOST_WAL_BYTES}")
        _migrate(db, migrations, version)
    except BaseException as error:
        db.close()
        if isinstance(error, UnicodeDecodeError) or is_damage(error):
            raise StoreDamaged(str(error)) from error
        raise
    return db


def _check(db: sqlite3.Connection, migrations: Sequence[str]) -> None:
    if (verdict := db.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
        raise StoreDamaged(verdict)
    columns = (
        "SELECT tables.name, columns.name, pk FROM sqlite_master AS tables,"
        " pragma_table_info(tables.name) AS columns WHERE tables.type = 'table'"
    )
    with closing(sqlite3.connect(":memory:")) as model:
        model.executescript(";".join(migrations))
        if set(model.execute(columns)) - set(db.execute(columns)):
            raise StoreDamaged("a table or column is missing")
    for table, unsound in _row_checks(db).items():
        if db.execute(f"SELECT 1 FROM {table} WHERE {unsound}").fetchone():
            raise StoreDamaged(f"a row of {table} is not valid")


def _row_checks(db: sqlite3.Connection) -> dict[str, str]:
    """Those for the tables that the file's format has."""
    tables = {name for (name,) in db.execute("SELECT name FROM sqlite_master")}
    return {table: unsound for table, unsound in _UNSOUND_ROWS.items() if table in tables}


def _migrate(db: sqlite3.Connection, migrations: Sequence[str], version: int) -> None:
    if version == len(migrations):
        return
    # One transaction, so that a failure leaves a file that the old release still reads.
    db.executescript(
        f"BEGIN IMMEDIATE; {';'.join(migrations[version:])};"
        f"PRAGMA application_id = {APPLICATION_ID};"
        f"PRAGMA user_version = {len(migrations)}; COMMIT;"
    )
    if version:
        log.info("store migrated", old_format=version, new_format=len(migrations))


def _rebuild(path: Path, migrations: Sequence[str], cause: str) -> None:
    """Copy what can be read into a new store, and keep the damaged one beside it."""
    rebuilt = path.with_name("store.rebuilding")
    for suffix in ("", "-wal", "-shm"):
        Path(f"{rebuilt}{suffix}").unlink(missing_ok=True)
    with closing(sqlite3.connect(path)) as old:
        old.text_factory = lenient_text
        # The pragma lets SQLite read a file that is shorter than its header says.
        _first_row(old, "PRAGMA writable_schema = ON")
        version = (_first_row(old, "PRAGMA user_version") or [0])[0]
        with closing(_open_sound(rebuilt, migrations[: version or None])) as new:
            new.execute("BEGIN")
            saved = {table: _copy_rows(old, new, table) for table in _row_checks(new)}
            for table, unsound in _row_checks(new).items():
                saved[table] -= new.execute(f"DELETE FROM {table} WHERE {unsound}").rowcount
            new.execute("COMMIT")
    kept = path.with_name(f"store.damaged-{datetime.now(UTC):%Y%m%dT%H%M%S.%fZ}.sqlite3")
    for suffix in ("-wal", "-shm", ""):
        with suppress(FileNotFoundError):
            Path(f"{path}{suffix}").rename(f"{kept}{suffix}")
    rebuilt.rename(path)
    log.error("store was damaged and is rebuilt", cause=cause, kept_as=str(kept), rows_saved=saved)


def _first_row(db: sqlite3.Connection, query: str, *arguments: object) -> Any:
    try:
        return db.execute(query, arguments).fetchone()
    except (sqlite3.DatabaseError, UnicodeDecodeError):
        return None


def _copy_rows(old: sqlite3.Connection, new: sqlite3.Connection, table: str) -> int:
    """Rows are fetched one by one, since a scan would stop at the first bad page."""
    saved, wanted, leap = 0, 0, 1
    query = f"SELECT rowid, * FROM {table} WHERE rowid >= ? ORDER BY rowid LIMIT 1"
    while wanted < 2**40:
        row = _first_row(old, query, wanted)
        if row is None or row[0] < wanted:
            wanted, leap = wanted + 1 + leap // 64, leap + 1 + leap // 64
            continue
        wanted, leap = row[0] + 1, 1
        marks = ", ".join("?" * (len(row) - 1))
        try:
            new.execute(f"INSERT INTO {table} VALUES ({marks})", row[1:])
            saved += 1
        except sqlite3.DatabaseError as error:
            if not new.in_transaction or is_full(error):
                raise
    return saved
