"""What our plugin adds to the REST API and to webhooks, under imitations of ACF and Polylang."""

import json
from pathlib import Path

import pytest
from aiohttp import web

from tests.real.servers import INSTALL_SECONDS
from tests.real.wordpress.acf_and_polylang import (
    GROUPS,
    TEMPLATE,
    acf,
    field,
    flexible,
    group,
    in_php,
    polylang,
    translate,
    update_fields,
)
from tests.real.wordpress.site import Site, real_wordpress

pytestmark = [pytest.mark.real_server, pytest.mark.timeout(INSTALL_SECONDS)]

AS_THE_PROXY = {"cms_proxy": 1, "acf_format": "light"}
SHORTCODE = "add_shortcode('year', fn() => '2026');"
TYPED, FORMATTED = "In [year]\n\nType [[year]]", "<p>In 2026</p>\n<p>Type [year]</p>\n"
EVERYTHING = ("site", None)


@pytest.fixture(scope="module")
def env():
    with real_wordpress(POSTS=3) as env:
        yield env


@pytest.fixture
async def site(env, rig):
    log = Path(env["WORDPRESS_FOLDER"]).parent / "php.log"
    log.write_text("")
    yield await Site.of(env, rig)
    ours = ("cms-proxy failed", "mu-plugins/")
    assert [line for line in log.read_text().splitlines() if any(x in line for x in ours)] == []


@pytest.fixture
async def reported(site, rig):
    """Await an edit, and give the kind and id of each change that the webhook names for it."""
    changes = []

    async def receive(request):
        changes.extend((await request.json())["changes"])
        return web.Response()

    async def reported(edit):
        changes.clear()
        await edit
        return {(change["kind"], change.get("id")) for change in changes}

    await site.send_webhooks_to(str((await rig.raw_server(receive)).make_url("/")))
    yield reported
    await site.send_webhooks_to()


async def get(site, route, role=None, **params):
    status, _, body = await site.call("GET", route, role=role, params=params)
    assert status == 200, body
    return body


async def about(site):
    return await get(site, "/cms-proxy/v1/about")


async def schema_of(site, route):
    return (await site.call("OPTIONS", route))[2]["schema"]["properties"]


def one(name, kind, **details):
    return {"name": name, "type": kind, "many": False} | details


def many(name, kind, **details):
    return one(name, kind, **details) | {"many": True}


def posts(*ids):
    return {("post", each) for each in ids}


def only(kind, changes):
    return {key for each, key in changes if each == kind}


async def test_without_those_plugins_nothing_is_added_or_reported(site, reported):
    told = await about(site)
    assert {"acf", "polylang"} <= set(told["parts"])
    assert not {"acf", "languages"} & told.keys()
    assert not {"acf", "lang", "translations"} & (await get(site, "posts/1", **AS_THE_PROXY)).keys()
    own_taxonomy = """register_taxonomy('language', 'post');
        wp_delete_term(wp_insert_term('Latin', 'language')['term_id'], 'language');"""
    assert await reported(site.php(own_taxonomy)) == set()


async def test_the_imitation_of_acf_has_its_formats_and_its_leaks(site):
    post = await site.publish("Formats")
    draft = await site.publish("Unready", status="draft", password="open sesame")
    async with acf(site, default_format="standard"):
        await update_fields(
            site, post, price=5, day="20260301", see_also=[draft], host=1, photo="", secret_note="x"
        )
        row, standard = (
            await get(site, f"posts/{post}", acf_format="light"),
            await get(site, f"posts/{post}"),
        )
        schema = (await schema_of(site, "posts"))["acf"]["properties"]
        assert (await schema_of(site, "pages"))["acf"]["properties"] == []
    assert row["acf"] == dict.fromkeys(schema) | {
        "tagline": "",
        "price": 5,
        "sold_out": False,
        "day": "20260301",
        "body": "",
        "photo": "",
        "see_also": [draft],
        "topics": [],
        "host": 1,
        "details": {"seats": "", "notes": ""},
    }
    assert {"acf:post", "acf:user"} <= row["_links"].keys()
    assert schema["day"]["description"] == "A `Ymd` formatted date string."
    assert schema["host"]["maxItems"] == 1
    leaky = standard["acf"]
    assert [leaky[name] for name in ("price", "day", "photo")] == ["5", "01/03/2026", False]
    assert leaky["see_also"][0]["post_password"] == "open sesame"
    assert leaky["host"]["user_email"] == "admin@example.test"


async def test_about_describes_the_fields_that_are_in_the_api(site):
    async with acf(site):
        told = (await about(site))["acf"]
    topic = [one("intro", "wysiwyg"), one("rank", "number")]
    assert told["term"] == {"category": topic, "post_tag": topic}
    assert told["user"] == {"user": [one("bio", "wysiwyg"), one("joined", "date_picker")]}
    assert told["post"]["page"] == [one("pitch", "wysiwyg")]
    assert told["post"]["attachment"] == [one("credit", "wysiwyg")]
    assert "secret" not in json.dumps(told)
    described = {each["name"]: each for each in told["post"]["post"]}
    assert "" not in described
    for expected in (
        one("photo", "image"),
        many("photos", "gallery"),
        many("see_also", "relationship", targets=["post", "page"]),
        many("anything", "relationship", targets=[]),
        one("venue", "post_object", targets=["page"]),
        many("topics", "taxonomy", targets=["category"]),
        one("main_tag", "taxonomy", targets=["post_tag"]),
        one("host", "user"),
        one("details", "group", fields=[one("seats", "number"), one("notes", "wysiwyg")]),
    ):
        assert described[expected["name"]] == expected
    assert described["sessions"]["many"]
    assert described["sessions"]["fields"][0] == one("day", "date_picker")
    assert described["sections"]["layouts"]["prose"] == [one("text", "wysiwyg")]


async def test_a_group_belongs_to_every_type_that_its_rules_allow(site):
    page = await site.id_of("about", "pages")
    types = {"post", "page", "shop", "attachment"}
    places = {
        "post_type != post": types - {"post"},
        "post_type == page or post_type == shop": {"page", "shop"},
        "post_type == shop and post_status == publish": {"shop"},
        "post_type == shop and current_user_role == editor": {"shop"},
        "post_status == publish": types,
        "post_template == wide.php": types,
        "page_type == front_page": {"page"},
        f"page == {page}": {"page"},
        f"page != {page}": types,
        "taxonomy == all": {"category", "cuisine"},
        "taxonomy != category": {"cuisine"},
        "user_role == author": {"user"},
        "a_plugin_s_rule == 1": types | {"category", "cuisine", "user"},
        "options_page == footer or block == acf/hero or comment == all": set(),
    }
    groups = [group(f"g{n}", place, field(place, "text")) for n, place in enumerate(places)]
    groups.append(group("off", "post_type == post", field("off", "text"), active=False))
    async with acf(site, groups):
        told = (await about(site))["acf"]
    found = {place: set() for place in places}
    for name, fields in (told["post"] | told["term"] | told["user"]).items():
        for each in fields if name in types | {"category", "cuisine", "user"} else ():
            found[each["name"]].add(name)
    assert found == places


async def test_what_a_site_hides_from_acf_s_api_is_not_described(site):
    async with acf(site):
        with site.customised(
            "add_filter('acf/rest/get_fields', fn($f) => wp_list_filter($f, ['name' => 'bio']));"
        ):
            told = (await about(site))["acf"]
        assert told == {"post": {}, "term": {}, "user": {"user": [one("bio", "wysiwyg")]}}
        with site.customised("add_filter('acf/settings/rest_api_enabled', '__return_false');"):
            assert "acf" not in await about(site)


async def test_clones_are_described_formatted_and_reported_as_their_fields(site, reported):
    post = await site.publish("Clones")
    groups = [
        group("parts", "post_type == none", field("help", "message"), field("text", "wysiwyg")),
        group(
            "cloning",
            "post_type == post",
            field("top", "clone", clone=["group_parts"], prefix_name=1),
            field("box", "clone", clone=["group_parts"], display="group"),
        ),
    ]
    async with acf(site, groups):
        assert (await about(site))["acf"]["post"]["post"] == [
            one("top_text", "wysiwyg"),
            one("box", "group", fields=[one("text", "wysiwyg")]),
        ]
        await update_fields(site, post, top_text="a", box={"text": "a"})
        assert await reported(update_fields(site, post, box={"text": "b"})) == posts(post)
        row = await get(site, f"posts/{post}", **AS_THE_PROXY)
    assert row["acf"] == {"top_text": "<p>a</p>\n", "box": {"text": "<p>b</p>\n"}}


async def test_groups_for_different_templates_may_share_names(site):
    def templated(template, lead, target):
        fields = field("lead", lead), field("next", "post_object", post_type=[target])
        rows = flexible("rows", **{template: [field("n", "number")]})
        return group(template, f"page_template == {template}", *fields, rows)

    plain = await site.publish("Plain", "pages")
    rich = await site.publish("Rich", "pages", template=TEMPLATE)
    groups = [templated("default", "text", "post"), templated(TEMPLATE, "wysiwyg", "page")]
    async with acf(site, groups):
        for page, lead in ((plain, "a"), (rich, "<p>a</p>\n")):
            await update_fields(site, page, lead="a")
            assert (await get(site, f"pages/{page}", **AS_THE_PROXY))["acf"]["lead"] == lead
        layouts = {name: [one("n", "number")] for name in ("default", TEMPLATE)}
        assert (await about(site))["acf"]["post"]["page"] == [
            one("next", "post_object", targets=["post", "page"]),
            many("rows", "flexible_content", layouts=layouts),
        ]


@pytest.mark.parametrize("default_format", ["light", "standard"])
async def test_the_proxy_gets_wysiwyg_formatted_at_any_depth_and_the_rest_light(
    site, default_format
):
    def with_text(text):
        return {
            "tagline": TYPED,
            "body": text,
            "host": 1,
            "details": {"seats": 4, "notes": text},
            "sessions": [{"day": "20260301", "summary": each, "speaker": 1} for each in (text, "")],
            "sections": [
                {"acf_fc_layout": "prose", "text": text},
                {"acf_fc_layout": "quote", "text": TYPED, "source": 1, "face": None},
            ],
        }

    post = await site.publish("Deep")
    async with acf(site, default_format=default_format):
        with site.customised(SHORTCODE):
            written = with_text(TYPED)
            del written["sections"][1]["face"]
            await update_fields(site, post, **written)
            light = (await get(site, f"posts/{post}", acf_format="light"))["acf"]
            assert light == light | with_text(TYPED)
            [listed] = await site.rows("posts", include=post, _fields="acf", **AS_THE_PROXY)
            assert listed == {"acf": light | with_text(FORMATTED)}
            for asked in ({}, {"acf_format": "standard"}):
                row = await get(site, f"posts/{post}", cms_proxy=1, **asked)
                assert row["acf"]["body"] == FORMATTED


@pytest.mark.parametrize("has_acf_s_filter", [True, False])
async def test_wysiwyg_is_formatted_once_on_every_kind_of_row(site, has_acf_s_filter):
    page = await site.publish("Landing", "pages", template=TEMPLATE)
    without = "add_action('init', fn() => remove_all_filters('acf_the_content'));"
    async with acf(site):
        with site.customised(SHORTCODE + ("" if has_acf_s_filter else without)):
            for route, prefix, key, name in (
                ("pages", "", page, "pitch"),
                ("media", "", await site.id_of("red", "media"), "credit"),
                ("tags", "term_", await site.id_of("easy", "tags"), "intro"),
                ("users", "user_", 1, "bio"),
            ):
                await update_fields(site, f"{prefix}{key}", **{name: TYPED})
                assert (await get(site, f"{route}/{key}", **AS_THE_PROXY))["acf"][name] == FORMATTED


async def test_a_protected_post_s_shortcodes_are_not_run(site):
    post = await site.publish("Locked", password="pw")
    async with acf(site):
        with site.customised(SHORTCODE):
            await update_fields(site, post, body=TYPED)
            assert (await get(site, f"posts/{post}", **AS_THE_PROXY))["acf"]["body"] == TYPED


async def test_update_field_is_reported_and_bookkeeping_is_not(site, reported):
    post, file = await site.publish("Scripted"), await site.id_of("green", "media")
    tag = await site.id_of("easy", "tags")
    async with acf(site):
        before = await get(site, f"posts/{post}")
        # The second time, only a nested key is written.
        for n in (1, 2):
            for owner, values, change in (
                (post, {"price": n}, ("post", post)),
                (post, {"details": {"seats": n}}, ("post", post)),
                (post, {"sessions": [{"summary": f"{n}"}]}, ("post", post)),
                (post, {"sections": [{"acf_fc_layout": "prose", "text": f"{n}"}]}, ("post", post)),
                (file, {"credit": f"{n}"}, ("media", file)),
                (f"term_{tag}", {"rank": n}, ("term", tag)),
                ("user_1", {"joined": f"2026010{n}"}, ("user", 1)),
            ):
                assert await reported(update_fields(site, owner, **values)) == {change}, values
        assert await reported(site.php(f"delete_field('price', {post});")) == posts(post)
        bookkeeping = f"""update_field('secret_note', 'x', {post});
            foreach (['_edit_lock', 'views', 'price_checked', 'details_seen', 'bio'] as $key)
                update_post_meta({post}, $key, 1);
            update_user_meta(1, 'last_seen', 1);"""
        assert await reported(site.php(bookkeeping)) == set()
        assert (await get(site, f"posts/{post}"))["modified"] == before["modified"]


async def test_an_edited_field_group_changes_everything(site, reported):
    edited = GROUPS[0] | {"fields": [field("added", "number")]}
    async with acf(site):
        assert await reported(site.php(f"acf_update_field_group({in_php(edited)});")) == {
            EVERYTHING
        }
        assert (await about(site))["acf"]["post"]["post"][0] == one("added", "number")
    await site.php("delete_option('imitated_acf_edits');")


async def test_rows_have_their_language_and_the_translations_that_the_reader_may_see(site):
    en, fr, de, none = [await site.publish(title) for title in ("Bread", "Pain", "Brot", "None")]
    async with polylang(site):
        await translate(site, en=en, fr=fr, de=de)
        public, whole = {"en": en, "fr": fr}, {"en": en, "fr": fr, "de": de}
        for state, for_an_editor in (
            ({"status": "draft"}, whole),
            ({"status": "private"}, whole),
            ({"status": "publish", "password": "pw"}, whole),
            (None, public),
        ):
            await (
                site.write(f"posts/{de}", **state) if state else site.write(f"posts/{de}", "DELETE")
            )
            for role, expected in ((None, public), ("AUTHOR", public), ("EDITOR", for_an_editor)):
                row = await get(site, f"posts/{fr}", role, _fields="lang,translations")
                assert row == {"lang": "fr", "translations": expected}, (state, role)
        row = await get(site, f"posts/{none}")
        assert (row["lang"], row["translations"]) == (None, {})
        assert len(await site.rows("posts", include=f"{en},{fr}", lang="fr")) == 2


async def test_only_translated_types_have_the_fields(site):
    async with polylang(site):
        for route in ("categories", "tags"):
            ids = {code: (await site.write(route, name=code))["id"] for code in ("en", "fr")}
            await translate(site, "term", **ids)
            [row] = await site.rows(route, lang="fr")
            assert (row["lang"], row["translations"]) == ("fr", ids)
        for route in ("posts", "pages", "categories", "tags"):
            assert {"lang", "translations"} <= (await schema_of(site, route)).keys()
        for route in ("recipes", "cuisines", "users"):
            assert "lang" not in await schema_of(site, route)


async def test_pro_s_own_fields_are_left_alone(site):
    ids = {"en": await site.publish("Salt"), "fr": await site.publish("Sel", status="draft")}
    async with polylang(site, pro=True):
        await translate(site, **ids)
        assert (await get(site, f"posts/{ids['en']}"))["translations"] == ids
        assert len((await about(site))["languages"]) == 3


async def test_about_lists_the_languages_with_their_published_front_pages(site, reported):
    en, fr, news = [await site.publish(title, "pages") for title in ("Home", "Accueil", "News")]
    de = await site.publish("Start", "pages", status="draft")
    async with polylang(site, languages_route=True):
        await site.write("settings", show_on_front="page", page_on_front=en, page_for_posts=news)
        assert EVERYTHING in await reported(translate(site, en=en, fr=fr, de=de))
        keys = ("slug", "locale", "is_default", "front_page", "posts_page")
        assert (await about(site))["languages"] == [
            dict(zip(keys, each, strict=True))
            for each in (
                ("en", "en_GB", True, en, news),
                ("fr", "fr_FR", False, fr, 0),
                ("de", "de_DE", False, 0, 0),
            )
        ]
        assert (await get(site, "/pll/v1/languages"))[1]["page_on_front"] == fr
        await site.write("settings", show_on_front="posts")
        assert {each["front_page"] for each in (await about(site))["languages"]} == {0}


async def test_every_member_of_a_group_of_posts_is_reported_old_and_new(site, reported):
    a, b, c, d = [await site.publish(title) for title in "abcd"]

    async def named(edit):
        changes = await reported(edit)
        assert EVERYTHING not in changes
        return only("post", changes)

    async with polylang(site):
        assert await named(site.php(f"pll_set_post_language({a}, 'en');")) == {a}
        assert await named(translate(site, en=a, fr=b)) == {a, b}
        assert await named(translate(site, en=a, fr=b, de=c)) == {a, b, c}
        assert await named(translate(site, en=a, fr=b, de=d)) == {a, b, c, d}
        assert await named(translate(site, fr=b, de=c)) == {a, b, c, d}
        assert await named(site.php(f"pll_set_post_language({c}, 'en');")) == {b, c}
        assert await named(site.write(f"posts/{c}", title="Only its own")) == {c}
        for state in ({"status": "draft"}, {"status": "publish"}, {"password": "pw"}):
            assert await named(site.write(f"posts/{c}", **state)) == {b, c}, state
        assert await named(site.delete(f"posts/{c}")) == {b, c}


async def test_every_member_of_a_group_of_terms_is_reported_old_and_new(site, reported):
    a, b, c = [(await site.write("tags", name=name))["id"] for name in "abc"]
    async with polylang(site):
        assert only("term", await reported(translate(site, "term", en=a, fr=b))) == {a, b}
        assert only("term", await reported(translate(site, "term", en=a, fr=c))) == {a, b, c}
        assert only("term", await reported(site.php(f"pll_set_term_language({c}, 'de');"))) == {
            a,
            c,
        }
        assert only("term", await reported(site.delete(f"tags/{c}"))) == {a, c}


async def test_a_changed_list_of_languages_changes_everything(site, reported):
    async with polylang(site):
        for edit in (
            "ImitatedPolylang\\add_language('es', 'es_ES');",
            """wp_update_term(get_term_by('slug', 'es', 'language')->term_id, 'language',
                ['description' => serialize(['locale' => 'es_MX'])]);""",
            "ImitatedPolylang\\delete_language('es');",
            "update_option('polylang', ['default_lang' => 'fr']);",
            "update_option('polylang', ['default_lang' => 'en']);",
        ):
            assert EVERYTHING in await reported(site.php(edit)), edit
