"""A bare aiohttp handler on SQLite in memory, with the ideal index for each query, and FTS5.

`python -m bench.sqlite_peer PORT FILE`, where FILE has one content a line, in the order of ids.
`/api/1.0/<query>?a=…&b=…` gives the same bytes as the proxy does for that query, snippets aside.
"""

import re
import sqlite3
import sys
from collections.abc import Mapping
from itertools import accumulate
from pathlib import Path
from typing import Any

import orjson
import uvloop
from aiohttp import web
from isal import isal_zlib

from bench.baselines import GZIP_LEVEL, HEADERS

_TABLES = """
CREATE TABLE document (id INTEGER PRIMARY KEY, json BLOB);
CREATE TABLE teaser (id INTEGER PRIMARY KEY, json BLOB);
CREATE TABLE article (
    id INTEGER PRIMARY KEY, slug TEXT, published TEXT, price REAL, category TEXT, author TEXT,
    month TEXT
);
CREATE TABLE name (id TEXT PRIMARY KEY, name TEXT) WITHOUT ROWID;
CREATE TABLE category (slug TEXT PRIMARY KEY, id TEXT) WITHOUT ROWID;
CREATE TABLE title (title TEXT, id INTEGER);
CREATE VIRTUAL TABLE words USING fts5(short, body, content='', detail=column, prefix=4);
CREATE VIRTUAL TABLE texts USING fts5(short, body, prefix=4);
"""
_INDEXES = """
CREATE INDEX by_slug ON article (slug);
CREATE INDEX by_date ON article (published, category, price);
CREATE INDEX by_price ON article (price);
CREATE INDEX by_category ON article (category, published);
CREATE INDEX category_counts ON article (category, price);
CREATE INDEX author_counts ON article (author, price);
CREATE INDEX month_counts ON article (month, price);
CREATE TABLE month AS SELECT DISTINCT month FROM article;
CREATE TABLE author AS SELECT DISTINCT author AS id FROM article;
CREATE INDEX by_title ON title (title, id);
INSERT INTO words (words) VALUES ('optimize');
INSERT INTO texts (texts) VALUES ('optimize');
ANALYZE;
"""
_NEWEST = "ORDER BY published DESC LIMIT 20"
_BEFORE = "FROM article WHERE published < :a"
_MATCHING = "SELECT rowid FROM words WHERE words MATCH"
_IDS = {
    "slug": "SELECT id FROM article WHERE slug = :a",
    "range": f"SELECT id {_BEFORE} {_NEWEST}",
    "counted-range": f"SELECT id {_BEFORE} {_NEWEST}",
    "previous": f"SELECT id {_BEFORE} ORDER BY published DESC LIMIT 1",
    "far-page": f"SELECT id {_BEFORE} {_NEWEST} OFFSET :b",
    "price-band": "SELECT id FROM article WHERE price >= :a AND price < :b ORDER BY price LIMIT 20",
    "prefix": "SELECT DISTINCT id FROM title WHERE title >= :a AND title < :a || char(1114111) "
    "ORDER BY +id LIMIT 20",
    "or": f"SELECT id FROM article INDEXED BY by_date WHERE price < :a OR price > :b {_NEWEST}",
    "relation": "SELECT id FROM article "
    f"WHERE category = (SELECT id FROM category WHERE slug = :a) {_NEWEST}",
    "search": f"{_MATCHING} :a || ' ' || :b || '*' ORDER BY (rowid IN ({_MATCHING} 'short:' || :a))"
    f" + (rowid IN ({_MATCHING} 'short:' || :b || '*')) DESC, rowid LIMIT 20",
}
_IDS |= dict.fromkeys(("snippets", "whole-snippets"), _IDS["search"])
# A count for each value, from its own index, is quicker than GROUP BY over the matches.
_COUNT = "(SELECT count(*) FROM article WHERE {} AND price >= :a AND price < :b) AS count"
_FACETS = {
    **{
        f"fields.{name}": f"SELECT id AS value, {_COUNT.format(f'{name} = v.id')}, name "
        f"FROM {name} v JOIN name USING (id) ORDER BY count DESC, value"
        for name in ("category", "author")
    },
    "fields.published:month": f"SELECT month AS value, {_COUNT.format('month = v.month')} "
    "FROM month v ORDER BY value DESC",
}
# 28 of these words make about 200 characters.
_SNIPPETS = (
    "SELECT rowid, snippet(texts, -1, char(0x1f), char(0x1f), '', 28) FROM texts "
    "WHERE texts MATCH ? AND rowid IN ({})"
)


def database(contents: Path) -> sqlite3.Connection:
    db = sqlite3.connect(":memory:")
    db.executescript(_TABLES)
    for number, line in enumerate(contents.read_bytes().splitlines()):
        document = orjson.loads(line)
        held: dict[str, list[str]] = {}
        for field in document["fields"]:
            held.setdefault(field["name"], []).append(field["value"])
        if (type_name := document["contentType"]["name"]) == "category":
            db.execute("INSERT INTO category VALUES (?, ?)", (held["slug"][0], document["id"]))
        if type_name != "article":
            db.execute("INSERT INTO name VALUES (?, ?)", (document["id"], document["name"]))
            continue
        columns = [held[name][0] for name in ("slug", "published", "price", "category", "author")]
        columns.append(held["published"][0][:7])
        short = " ".join([document["name"], *held["title"], *held["slug"]])
        body = re.sub("<[^>]*>", " ", " ".join(held["body"]))
        db.execute("INSERT INTO document VALUES (?, ?)", (number, line))
        db.execute("INSERT INTO article VALUES (?, ?, ?, ?, ?, ?, ?)", (number, *columns))
        db.execute("INSERT INTO teaser VALUES (?, ?)", (number, _teaser(document, held)))
        db.executemany("INSERT INTO title VALUES (?, ?)", [(t, number) for t in held["title"]])
        for table in ("words", "texts"):
            insert = f"INSERT INTO {table} (rowid, short, body) VALUES (?, ?, ?)"
            db.execute(insert, (number, short, body))
    db.executescript(_INDEXES)
    return db


def _teaser(document: dict[str, Any], held: Mapping[str, list[str]]) -> bytes:
    own = {f"_{key}": document[key] for key in ("id", "name", "lastUpdate")}
    fields = {name: held[name][0] for name in ("title", "slug")}
    return orjson.dumps(own | {"_type": "article", "_language": "en"} | fields)


def _facets(db: sqlite3.Connection, values: Mapping[str, str]) -> bytes:
    keys = ("value", "count", "name")
    return orjson.dumps(
        {
            facet: [dict(zip(keys, row, strict=False)) for row in db.execute(sql, values) if row[1]]
            for facet, sql in _FACETS.items()
        }
    )


def _page(db: sqlite3.Connection, name: str, values: Mapping[str, str]) -> bytes:
    ids = [each for (each,) in db.execute(_IDS[name], values)]
    marks = ",".join("?" * len(ids))
    table, key = ("teaser", b"_snippet") if name == "snippets" else ("document", b"snippet")
    found = dict(db.execute(f"SELECT id, json FROM {table} WHERE id IN ({marks})", ids))
    if name.endswith("snippets"):
        words = f"{values['a']} {values['b']}*"
        for number, text in db.execute(_SNIPPETS.format(marks), [words, *ids]):
            found[number] = b'%b,"%b":%b}' % (found[number][:-1], key, _snippet(text))
    return b"[%b]" % b",".join([found[each] for each in ids])


def _snippet(marked: str) -> bytes:
    parts = marked.split("\x1f")
    ends = list(accumulate(map(len, parts)))
    matches = list(zip(ends[::2], ends[1::2], strict=False))
    return orjson.dumps({"text": "".join(parts), "matches": matches})


def application(db: sqlite3.Connection) -> web.Application:
    async def answer(request: web.Request) -> web.Response:
        name, values, headers = request.match_info["name"], dict(request.query), HEADERS
        body = _facets(db, values) if name == "facets" else _page(db, name, values)
        if name == "counted-range":
            [(total,)] = db.execute(f"SELECT count(*) {_BEFORE}", values)
            headers = headers | {"X-Total-Count": str(total)}
        return web.Response(body=isal_zlib.compress(body, GZIP_LEVEL, 31), headers=headers)

    app = web.Application()
    app.router.add_get("/api/1.0/{name}", answer)
    return app


if __name__ == "__main__":
    app = application(database(Path(sys.argv[2])))
    web.run_app(
        app, host="127.0.0.1", port=int(sys.argv[1]), access_log=None, loop=uvloop.new_event_loop()
    )
