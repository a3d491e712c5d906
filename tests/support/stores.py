import json
import sqlite3
from contextlib import closing


def stored_results(folder, table="scores"):
    with closing(sqlite3.connect(folder / "state.db")) as db:
        return [json.loads(body) for (body,) in db.execute(f"SELECT body FROM {table} ORDER BY id")]
