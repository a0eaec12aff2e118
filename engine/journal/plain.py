"""Takes a journal back to format 1, in which nothing is compressed, for other programs to read."""

from gridclear.engine.journal.blocks import expanded_json
from gridclear.engine.journal.reader import JournalReader
from gridclear.engine.journal.store import Store


def make_plain(store: Store) -> None:
    """In place, so it is for a copy. No hash changes."""
    journal = JournalReader(store)
    store.value("PRAGMA journal_mode = OFF")  # or the log would grow as large as the copy
    store.write("BEGIN")
    for record in journal.records():
        sql = "UPDATE records SET body = ? WHERE seq = ? AND typeof(body) = 'text'"
        store.write(sql, record.body, record.seq)
    for event in journal.events():
        sql = "UPDATE events SET payload = ? WHERE id = ? AND typeof(payload) = 'text'"
        store.write(sql, event.payload, event.id)
    for *key, value in journal.rows("kept"):
        store.write(
            "UPDATE kept SET value = ? WHERE (drawer, time_us, n) = (?, ?, ?)", expanded_json(value), *key
        )
    store.write("DROP TABLE IF EXISTS blocks")
    store.write("PRAGMA user_version = 1")
    store.write("COMMIT")
    store.write("VACUUM")
    store.value("PRAGMA journal_mode = WAL")
