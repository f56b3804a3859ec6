"""A post is the same bytes alone and in a list, on a site without our plugin unless it is added."""

import re
from pathlib import Path

import pytest

from tests.notify.receiver import Receiver
from tests.real.servers import INSTALL_SECONDS
from tests.real.wordpress.customising import NO_REDIS
from tests.real.wordpress.site import Site, real_wordpress
from tests.real.wordpress.spying import calls_to, our_plugin
from tests.support.rig import values

pytestmark = [pytest.mark.real_server, pytest.mark.timeout(INSTALL_SECONDS)]

LATER_BLOCKS = Path(__file__).with_name("imitations") / "later-blocks.php"
RECIPES = "contentType=recipe&sort=name"
BLOCK = "<!-- wp:paragraph -->\n<p>Blocks</p>\n<!-- /wp:paragraph -->"
CAPTION = '[caption id="{}" width="300"]<img src="/a.png" width="3" height="2"> Rye[/caption]'
CLASSIC = f"Before\n\n{CAPTION.format('attachment_5')}\n\nAfter"
AUTHORS_OWN = '<p id="accordion-item-7">tabs_3 <a href="/playlist-4.m3u">wp-elements-9</a></p>'
SHORTCODES = """
    add_shortcode('year', fn() => '1999');
    add_action('init', fn() => add_post_type_support('recipe', 'excerpt'), 11);
"""


@pytest.fixture(scope="module")
def env():
    with real_wordpress(POSTS=3, PLUGIN="no") as env:
        yield env


@pytest.fixture
async def site(env, rig):
    site = await Site.of(env, rig)
    with site.customised(SHORTCODES):
        yield site


async def recipes(site, *texts):
    """The only recipes, in this order, and stored exactly so."""
    listed = ",".join(f"hex2bin('{text.encode().hex()}')" for text in texts)
    return await site.php(f"""
        kses_remove_filters();
        foreach (get_posts(['post_type' => 'recipe', 'numberposts' => -1]) as $each) {{
            wp_delete_post($each->ID, true);
        }}
        foreach ([{listed}] as $n => $text) {{
            $ids[] = wp_insert_post(['post_type' => 'recipe', 'post_status' => 'publish',
                'post_title' => sprintf('%02d', $n), 'post_content' => wp_slash($text)]);
        }}
        return $ids;""")


async def listed_as_alone(rig, site, ids):
    """The texts, which must be the same both ways, and how many extra calls the list took."""
    source = site.source(types=["recipe"], relations={})
    listing, single = [await rig.proxy({"cms": source}, **NO_REDIS) for _ in range(2)]
    with calls_to("/wp/v2/recipes") as calls:
        listed = (await listing.list(RECIPES)).json
    alone = [(await single.get(f"contents/cms:recipe:{each}")).json for each in ids]
    assert list(map(values, listed)) == list(map(values, alone))
    # A check for changes, which reads just-saved posts whole, may come in between.
    extra = [each for each in calls if each.get("_fields") == "id,content,excerpt"]
    return [values(each)["content"] for each in listed], len(extra)


async def own_texts(site):
    return [row["content"]["rendered"] for row in await site.rows("recipes", order="asc")]


def later(*names):
    return "\n\n".join(f"<!-- wp:later/{name} /-->" for name in names)


def ids_in(html):
    return re.findall(r' id="([^"]+)"', html)


EVERY_LATER_BLOCK = later(
    "group", "columns", "media-text", "gallery", "playlist", *["accordion-item", "tabs"] * 2
)


async def test_the_names_of_later_releases_are_stable_and_still_refer(rig, site):
    text = f"{BLOCK}{AUTHORS_OWN}{EVERY_LATER_BLOCK}"
    ids = await recipes(site, f"{BLOCK}{later('group')}", text, f"{text}<p>More</p>")
    with site.customised(LATER_BLOCKS):
        (_, first, second), calls = await listed_as_alone(rig, site, ids)
    assert calls == 0
    for html in (first, second):
        assert AUTHORS_OWN in html
        references = re.findall(r' aria-(?:controls|labelledby)="([^"]+)"', html)
        assert len(set(references)) == 8
        assert set(references) < set(ids_in(html))
        keys = re.findall(r'imageId&quot;:&quot;(\w{13})&quot;}" data-wp-key="\1"', html)
        assert len(set(keys)) == 2
    page = (first + second).replace(AUTHORS_OWN, "")
    names = ids_in(page) + re.findall(r"Id&quot;:&quot;([\w-]+)", page)
    assert len(set(names)) == len(names) == 30


async def test_reading_again_notifies_only_of_what_was_edited(rig, site, advance):
    ids = await recipes(site, BLOCK, EVERY_LATER_BLOCK, CLASSIC, "Last")
    receiver = await Receiver().start(rig)
    with site.customised(LATER_BLOCKS):
        source = site.source(notify=[receiver.entry()], ttl=100, catch_up=False)
        proxy = await rig.proxy({"cms": source})
        before = await proxy.list(RECIPES)
        await site.write(f"recipes/{ids[0]}", content="No blocks now")
        advance(101)
        after = before.field("content")[1:]
        await proxy.shows(f"contents?{RECIPES}", "content", ["<p>No blocks now</p>\n", *after])
        assert (await receiver.next())["ids"] == [f"cms:recipe:{ids[0]}"]


FIRST_ROWS = {
    "blocks": BLOCK,
    "a dynamic block": "<!-- wp:archives /-->",
    "blocks on one line": "<!-- wp:paragraph --><p>One</p><!-- /wp:paragraph -->",
    "text and then blocks": f"<p>Text</p>\n\n{BLOCK}",
    "a block that shows nothing": "<!-- wp:gone/block /-->",
    "blocks that look classic": "<!-- wp:paragraph --><p>One</p><!-- /wp:paragraph -->\n",
}


@pytest.mark.parametrize("first", FIRST_ROWS.values(), ids=FIRST_ROWS)
async def test_a_caption_gains_no_paragraph_after(rig, site, first):
    ids = await recipes(site, first, CLASSIC)
    assert "<p><figure" in (await own_texts(site))[1]
    texts, calls = await listed_as_alone(rig, site, ids)
    assert "<p><figure" not in texts[1]
    assert calls == 1


async def classics(site):
    [image, *_] = await site.rows("media", media_type="image")
    audio = await site.php("""return wp_insert_attachment(
        ['post_mime_type' => 'audio/mpeg', 'post_title' => 'Crust'], 'crust.mp3');""")
    return [
        CLASSIC,
        "[year]",
        f'[gallery ids="{image["id"]}"]',
        '[audio src="/crust.mp3"]\n\n[video src="/oven.mp4"]',
        *[f'[playlist ids="{audio}"]'] * 2,
        f'<img class="wp-image-{image["id"]}" src="{image["source_url"]}">\n\n<!--more-->\n\nRest',
        "One\n\n<!--nextpage-->\n\nTwo",
    ]


async def test_all_classic_posts_after_blocks_take_one_more_call(rig, site):
    texts = await classics(site)
    ids = await recipes(site, BLOCK, *texts[:3], BLOCK, *texts[3:])
    texts, calls = await listed_as_alone(rig, site, ids)
    assert (texts[2], calls) == ("1999\n", 1)


async def test_blocks_among_those_read_again_upset_none(rig, site):
    mixed = FIRST_ROWS["text and then blocks"], "[year]", FIRST_ROWS["blocks that look classic"]
    await listed_as_alone(rig, site, await recipes(site, BLOCK, *mixed, CLASSIC))


async def test_classic_posts_before_blocks_take_no_more_calls(rig, site):
    blocks = BLOCK, f"<!-- wp:archives /-->\n\n{BLOCK}", "<!-- wp:search /-->", BLOCK
    ids = await recipes(site, "", *await classics(site), *blocks)
    assert (await listed_as_alone(rig, site, ids))[1] == 0


async def test_with_our_plugin_a_mix_takes_no_more_calls(rig, site):
    ids = await recipes(site, BLOCK, *await classics(site), "<!-- wp:gone/block /-->", "[year]")
    with our_plugin(site):
        texts, calls = await listed_as_alone(rig, site, ids)
        assert (await own_texts(site))[2] == "<p>1999</p>\n"
    assert (texts[2], calls) == ("1999\n", 0)


async def test_names_that_an_earlier_post_has_used_gain_no_number(rig, site):
    menu = await site.publish("Main", "navigation", content='<!-- wp:home-link {"label":"H"} /-->')
    repeated = [
        f"{CAPTION.format('hero')}\n\n{CAPTION.format('hero')}\n\n{CAPTION.format('figure-2')}",
        f'{BLOCK}<!-- wp:navigation {{"ref":{menu}}} /-->',
        BLOCK + later('tabs {"anchor":"faq"}'),
    ]
    ids = await recipes(site, *(text for text in repeated for _ in range(2)))
    with site.customised(LATER_BLOCKS):
        texts, calls = await listed_as_alone(rig, site, ids)
    assert ids_in(texts[1])[::2] == ["hero", "hero-2", "figure-2"]
    assert 'aria-label="Main"' in texts[3]
    assert calls == 3
