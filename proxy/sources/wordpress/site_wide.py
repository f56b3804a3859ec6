"""The site's settings and its menus. They are few, so each type is always read whole."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from proxy.core.content import Content, Json
from proxy.core.errors import UpstreamError
from proxy.sources import shapes
from proxy.sources.adapter import Adapter
from proxy.sources.catch_up import Delta
from proxy.sources.schema import Schema
from proxy.sources.wordpress import about
from proxy.sources.wordpress.addresses import is_page_of, path_of
from proxy.sources.wordpress.api import Api
from proxy.sources.wordpress.files import media_value, read_files
from proxy.sources.wordpress.links import holds_only_ids, ids_at, media_mention
from proxy.sources.wordpress.local_time import zone_name
from proxy.sources.wordpress.markup import plain_text
from proxy.sources.wordpress.outline import outlines_in
from proxy.sources.wordpress.settings import WordPressSettings

SITE_NUMBER = 1
MENU_ITEM = "menu_item"

_TEXT, _PAGE, _ITEMS = "short-text", shapes.relation_type("page"), f"inline|{MENU_ITEM}"
_LISTS = ("locations", "items", "classes", "children")
_FIELDS = {
    "site": dict.fromkeys(("name", "description", "url", "home", "timezone"), _TEXT)
    | {"logo": "media", "icon": "media", "front_page": _PAGE, "posts_page": _PAGE},
    "menu": {"name": _TEXT, "slug": _TEXT, "locations": _TEXT, "items": _ITEMS},
    MENU_ITEM: dict.fromkeys(("title", "url", "path"), _TEXT)
    | {"target": shapes.relation_type(), "new_tab": "boolean"}
    | dict.fromkeys(("classes", "description", "attr_title", "rel"), _TEXT)
    | {"children": _ITEMS},
}


def types_in(schema: Schema) -> dict[str, str]:
    """`site` or `menu`, by our name for each that is served."""
    types: dict[str, str] = schema.notes.get("site_wide", {})
    return types


def describe(name: str, kind: str) -> Json:
    fields = [
        shapes.model_field(field, of_type, is_array=field in _LISTS)
        for field, of_type in _FIELDS[kind].items()
    ]
    return shapes.model(name, name, fields)


def calls_to_read(schema: Schema, name: str) -> int:
    has_plugin = bool(schema.notes["plugin_parts"])
    return 1 if types_in(schema)[name] == "menu" else 2 + has_plugin


async def read(
    adapter: Adapter[WordPressSettings], api: Api, schema: Schema, name: str
) -> list[Content]:
    if types_in(schema)[name] == "site":
        return [await _site(api.anonymous(), schema, name)]
    try:
        rows = adapter.expect_list((await api.anonymous().get(about.MENUS_ROUTE)).json)
    except UpstreamError as error:
        raise error.with_reason(f"{error.reason} at {about.MENUS_ROUTE}") from None
    # The plugin gives just the id of a menu that it failed on.
    return await adapter.convert_each(
        rows,
        _MenuReader(api.settings, schema, name).content,
        lambda row: (api.settings.our_id(name, row["id"]), name),
    )


def with_changes(delta: Delta, held: Mapping[str, Content], now: list[Content]) -> Delta:
    edited = (each for each in now if not each.same_as(held.get(each.id)))
    gone = held.keys() - {each.id for each in now}
    return delta._replace(contents=[*delta.contents, *edited], removed=[*delta.removed, *gone])


async def _site(api: Api, schema: Schema, name: str) -> Content:
    settings, index = api.settings, await about.read_index(api)
    plugin = await about.read_plugin(api) if schema.notes["plugin_parts"] else {}
    if not index or (schema.notes["plugin_parts"] and not plugin):
        schema.report_unknown("the closed index")
        raise UpstreamError(settings.name, "does not show the site's settings")
    images = {key: next(ids_at(index, [f"site_{key}"]), 0) for key in ("logo", "icon")}
    wanted = [each for each in images.values() if each and schema.notes["has_files"]]
    files = await read_files(api, schema, wanted)
    values = {key: _text(index.get(key)) for key in ("name", "description")}
    values |= {
        "url": index.get("url"),
        "home": index.get("home"),
        "timezone": zone_name(index) or None,
    }
    for key, number in images.items():
        given = index.get(f"site_{key}")
        is_id = holds_only_ids(given, or_objects=False) and schema.notes["has_files"]
        values[key] = media_value(files.get(number), settings.origin) if is_id else given or None
    usual = plugin or _pages_in(index)
    languages: list[Json] = []
    if settings.multilingual and (plugin or index.get("show_on_front") != "posts"):
        languages = await about.polylang_languages(api, about.About(index, plugin))
    own = {each["slug"]: each for each in languages}
    by_language = {
        code: values
        | {
            key: settings.our_id("page", page)
            for key in ("front_page", "posts_page")
            if (page := own.get(code, {}).get(key) or usual.get(key))
        }
        for code in schema.languages
    }
    document = _document(settings, settings.our_id(name, SITE_NUMBER), name, "site", by_language)
    return Content.of(settings.name, document, mentions=map(media_mention, wanted))


def _pages_in(index: Json) -> Json:
    """WordPress tells these from 6.8, and keeps them when the front shows posts again."""
    if index.get("show_on_front") != "page":
        return {}
    return {"front_page": index.get("page_on_front"), "posts_page": index.get("page_for_posts")}


class _MenuReader:
    def __init__(self, settings: WordPressSettings, schema: Schema, name: str) -> None:
        self._settings = settings
        self._schema = schema
        self._name = name
        self._types: dict[tuple[object, object], str] = {
            (each["kind"], each["slug"]): name for name, each in outlines_in(schema).items()
        }

    def content(self, row: Json) -> Content:
        our_id = self._settings.our_id(self._name, row["id"])
        values = {"name": _text(row["name"]), "slug": row["slug"], "locations": row["locations"]}
        by_language = {
            code: values | {"items": list(self._items(our_id, row["items"], code))}
            for code in self._schema.languages
        }
        document = _document(self._settings, our_id, self._name, "menu", by_language)
        return Content.of(self._settings.name, document)

    def _items(self, above: str, rows: Iterable[Json], language: str) -> Iterator[Json]:
        home = self._schema.notes["home"]
        for place, row in enumerate(rows):
            our_id, target, url = f"{above}.{place}", row.get("target") or {}, row["url"]
            type_name = self._types.get((target.get("kind"), target.get("type")))
            values = row | {
                "path": path_of(url, home) if target or is_page_of(url, home) else None,
                "target": self._settings.our_id(type_name, target["id"]) if type_name else None,
                "children": list(self._items(our_id, row["children"], language)),
            }
            values |= {key: _text(row.get(key)) for key in ("title", "description", "attr_title")}
            yield _document(self._settings, our_id, MENU_ITEM, MENU_ITEM, {language: values})


def _document(
    settings: WordPressSettings, our_id: str, name: str, kind: str, by_language: Mapping[str, Json]
) -> Json:
    fields = [
        shapes.field(field, *_fitted(values[field], of_type), settings.public_language(code))
        for code, values in by_language.items()
        for field, of_type in _FIELDS[kind].items()
        if values.get(field) is not None
    ]
    first = next(iter(by_language.values()))
    title = shapes.text_of(first.get("title") or first.get("name")) or name
    return shapes.document(
        our_id, title, type_id=name, type_name=name, last_update=None, fields=fields
    )


def _fitted(value: Any, kind: str) -> tuple[Any, str]:
    is_bent_file = kind == "media" and "mimeType" not in shapes.record_of(value)
    return (value, shapes.kind_of(value)) if is_bent_file else shapes.fitted(value, kind)


def _text(html: Any) -> Any:
    return plain_text(html) if isinstance(html, str) else html
