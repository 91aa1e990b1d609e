"""Documents as plain JSON, the way another release would write or read them."""

import json


def put_json(store, kind, key, document):
    with store.transaction() as connection:
        connection.execute("INSERT OR REPLACE INTO document VALUES (?, ?, ?)", (kind, key, json.dumps(document)))


def get_json(store, kind, key):
    ((body,),) = store.query("SELECT body FROM document WHERE kind = ? AND key = ?", kind, key)
    return json.loads(body)
