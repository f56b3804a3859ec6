"""For comments, terms and users, WordPress finds a page's offset before a filter sets its size."""

import pytest

from tests.real.servers import INSTALL_SECONDS
from tests.real.wordpress.customising import NO_REDIS, checked, loaded
from tests.real.wordpress.site import Site, real_wordpress
from tests.support.rig import eventually

pytestmark = [pytest.mark.real_server, pytest.mark.timeout(INSTALL_SECONDS)]

# More than one URL can name. A run of the comments is on a draft, and so is counted and not shown.
ROWS = """global $wpdb;
    $draft = wp_insert_post(['post_title' => 'Draft']);
    $post = wp_insert_post(['post_title' => 'Open', 'post_status' => 'publish']);
    foreach (range(1, 560) as $n) {
        $wpdb->insert($wpdb->comments, ['comment_post_ID' => $n > 5 && $n < 50 ? $draft : $post,
            'comment_content' => "Comment $n", 'comment_date' => '2020-01-01 12:00',
            'comment_date_gmt' => '2020-01-01 12:00']);
        foreach (['post_tag', 'category'] as $taxonomy) {
            $wpdb->insert($wpdb->terms, ['name' => "Term $n", 'slug' => "$taxonomy-$n"]);
            $wpdb->insert($wpdb->term_taxonomy, ['term_id' => $wpdb->insert_id,
                'taxonomy' => $taxonomy, 'description' => '']);
        }
        $wpdb->insert($wpdb->users, ['user_login' => "u$n", 'user_nicename' => "u$n",
            'display_name' => "User $n", 'user_registered' => '2020-01-01 12:00']);
        $wpdb->insert($wpdb->posts, ['post_author' => $wpdb->insert_id, 'post_type' => 'page']);
    }"""
# Each type's route, the settings that serve it, and how one of its rows is removed.
TYPES = {
    "comment": (
        "comments",
        {"types": ["post"], "extra_types": ["comment"]},
        "wp_delete_comment({}, true)",
    ),
    "post_tag": ("tags", {"types": ["post_tag"]}, "wp_delete_term({}, 'post_tag')"),
    "category": ("categories", {"types": ["category"]}, "wp_delete_term({}, 'category')"),
    "user": ("users", {"types": ["user"]}, "$GLOBALS['wpdb']->delete('wp_users', ['ID' => {}])"),
}


@pytest.fixture(scope="module")
def env():
    with real_wordpress(POSTS=3, PLUGIN="no") as env:
        yield env


@pytest.fixture
async def site(env, rig):
    site = await Site.of(env, rig)
    if not env.get("is_filled"):
        await site.php(ROWS)
        env["is_filled"] = True
    return site


@pytest.mark.parametrize(
    ("name", "number"),
    [*((name, "40") for name in TYPES), ("comment", "min(40, $a['number'])"), ("post_tag", "150")],
)
async def test_every_row_is_served_and_polls_follow(rig, site, advance, name, number):
    route, settings, removal = TYPES[name]
    rows = sorted(row["id"] for row in await site.rows(route))
    assert len(rows) > 500
    source, target = site.source(relations={}, rate_limit=1000, **settings), f"contentType={name}"

    async def has_the_rows():
        reply = await loaded(proxy, f"contents?{target}&select=slug")
        return reply.ids == [f"cms:{name}:{each}" for each in rows] and not reply.is_stale

    php = f"add_filter('rest_{name}_query', fn($a) => ['number' => {number}] + $a);"
    with site.customised(php):
        proxy = await rig.proxy({"cms": source}, **NO_REDIS)
        assert await has_the_rows()
        await site.php(removal.format(rows.pop(470)) + ";")
        advance(31)
        await eventually(has_the_rows, 120)
        _, output = await checked(rig, source)
    assert "sets the query's 'number'" in output
    assert "posts_per_page" not in output
