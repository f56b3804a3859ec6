"""Put the imitations of ACF and Polylang on the real WordPress, and edit as those plugins do.

What a test writes stays in the database after the imitation is taken away.
"""

import json
from contextlib import asynccontextmanager
from pathlib import Path

IMITATIONS = Path(__file__).parent / "imitations"
LANGUAGES = {"en": "en_GB", "fr": "fr_FR", "de": "de_DE"}
"""The first is the default."""
TEMPLATE = "blank"
"""A page template that the site's theme has."""


def field(name, kind, *sub_fields, **settings):
    return (
        {"name": name, "type": kind} | settings | ({"sub_fields": sub_fields} if sub_fields else {})
    )


def flexible(name, **layouts):
    named = {f"layout_{key}": {"name": key, "sub_fields": each} for key, each in layouts.items()}
    return field(name, "flexible_content", layouts=named)


def group(name, location, *fields, **settings):
    """`location` is written as in "post_type == page and page_template == blank or ..."."""
    rules = [
        [dict(zip(("param", "operator", "value"), rule.split(), strict=True)) for rule in rules]
        for rules in (each.split(" and ") for each in location.split(" or "))
    ]
    shown = {"key": f"group_{name}", "title": name, "show_in_rest": 1}
    return shown | {"location": rules, "fields": fields} | settings


GROUPS = [
    group(
        "event",
        "post_type == post",
        field("", "tab"),
        field("tagline", "text"),
        field("price", "number"),
        field("sold_out", "true_false"),
        field("day", "date_picker"),
        field("starts", "date_time_picker"),
        field("body", "wysiwyg"),
        field("photo", "image"),
        field("photos", "gallery"),
        field("see_also", "relationship", post_type=["post", "page"]),
        field("anything", "relationship"),
        field("venue", "post_object", post_type=["page"]),
        field("topics", "taxonomy", taxonomy="category"),
        field("main_tag", "taxonomy", taxonomy="post_tag", field_type="select"),
        field("host", "user"),
        field("tickets", "link"),
        field("details", "group", field("seats", "number"), field("notes", "wysiwyg")),
        field(
            "sessions",
            "repeater",
            field("day", "date_picker"),
            field("summary", "wysiwyg"),
            field("speaker", "user"),
        ),
        flexible(
            "sections",
            prose=[field("text", "wysiwyg")],
            quote=[field("text", "text"), field("source", "post_object"), field("face", "image")],
        ),
    ),
    group("landing", f"page_template == {TEMPLATE}", field("pitch", "wysiwyg")),
    group(
        "topic",
        "taxonomy == category or taxonomy == post_tag",
        field("intro", "wysiwyg"),
        field("rank", "number"),
    ),
    group("person", "user_form == all", field("bio", "wysiwyg"), field("joined", "date_picker")),
    group("file", "attachment == all", field("credit", "wysiwyg")),
    group("internal", "post_type == post", field("secret_note", "wysiwyg"), show_in_rest=0),
]


def in_php(value):
    return f"json_decode(hex2bin('{json.dumps(value).encode().hex()}'), true)"


@asynccontextmanager
async def acf(site, groups=GROUPS, *, default_format="light"):
    settings = f"""add_filter('imitated_acf_groups', fn() => {in_php(groups)});
        add_filter('acf/settings/rest_api_format', fn() => '{default_format}');"""
    with site.customised(settings), site.customised(IMITATIONS / "acf.php"):
        yield


async def update_fields(site, owner, **values):
    """As a script does, so `modified` stays. The owner is a post's id, "term_5" or "user_5"."""
    await site.php(f"foreach ({in_php(values)} as $n => $v) update_field($n, $v, '{owner}');")


@asynccontextmanager
async def polylang(site, *, pro=False, languages_route=False):
    """Posts, pages, categories and tags are translated. At first none has a language."""
    has = [name for name, on in (("pro", pro), ("languages_route", languages_route)) if on]
    settings = f"add_filter('imitated_polylang_has', fn() => {in_php(has)});"
    with site.customised(settings), site.customised(IMITATIONS / "polylang.php"):
        await site.php(f"""foreach ({in_php(LANGUAGES)} as $slug => $locale) {{
            if (!in_array($slug, pll_languages_list()))
                ImitatedPolylang\\add_language($slug, $locale);
        }}""")
        yield


async def translate(site, kind="post", **ids):
    """Give each post or term its language, and make them the whole group of the first."""
    await site.php(f"""$ids = {in_php(ids)};
        foreach ($ids as $slug => $id) pll_set_{kind}_language($id, $slug);
        pll_save_{kind}_translations($ids);""")
