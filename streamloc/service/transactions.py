"""A connection to the store that any thread may use, with SQLite's errors told apart."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from streamloc.service import database


class StoreUnwritable(Exception):
    """The disk is full or failing. Nothing was written, and the write may be tried again."""


class Transactions:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db
        self._lock = threading.RLock()

    def _all(self, query: str, *arguments: object) -> list[Any]:
        with self._guarded() as db:
            return db.execute(query, arguments).fetchall()

    def _one(self, query: str, *arguments: object) -> Any:
        return self._all(query, *arguments)[0][0]

    @contextmanager
    def _guarded(self) -> Iterator[sqlite3.Connection]:
        with self._lock:
            try:
                yield self._db
            except sqlite3.DatabaseError as error:
                if database.is_damage(error):
                    raise database.StoreDamaged(str(error)) from error
                if isinstance(error, sqlite3.OperationalError):
                    raise StoreUnwritable(str(error)) from error
                raise

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._guarded() as db, db:
            db.execute("BEGIN IMMEDIATE")
            yield db
