"""Our plugin against a proxy that is down or hangs, on both kinds of server.

PHP-FPM can answer the browser before the script ends. PHP's own server, like mod_php, cannot.
"""

import asyncio
import json

import pytest

from tests.real.servers import INSTALL_SECONDS
from tests.real.wordpress.site import Site, real_wordpress
from tests.real.wordpress.webhooks import Receiver
from tests.support.redis_servers import free_port
from tests.support.rig import eventually

pytestmark = [pytest.mark.real_server, pytest.mark.timeout(INSTALL_SECONDS)]

DEFAULT_WAIT = 0
FOR_EVER = 3600
UNSENT = """global $wpdb;
    return $wpdb->get_col("SELECT option_value FROM $wpdb->options
        WHERE option_name LIKE 'cms_proxy_unsent_%'");"""
RETRIES = """$events = array_column(_get_cron_array(), 'cms_proxy_webhook_retry');
    return array_sum(array_map('count', $events));"""


@pytest.fixture(scope="module", params=["php", "fpm"])
def env(request):
    with real_wordpress(POSTS=3, SERVER=request.param) as env:
        yield env | {"SERVER": request.param}


@pytest.fixture
async def site(env, rig):
    site = await Site.of(env, rig)
    yield site
    await site.send_webhooks_to()
    await site.time_passes()


@pytest.fixture
async def receiver(site, rig):
    receiver = await Receiver.start(rig)
    await site.send_webhooks_to(receiver.url)
    return receiver


async def save(site, post, **change):
    async with asyncio.timeout(60):
        await site.write(f"posts/{post}", **change or {"content": "Edited"})


async def hears(receiver, *expected):
    heard = set()
    await eventually(lambda: heard.update(receiver.take()) or heard >= set(expected))


async def is_kept(site, *posts, rows=1):
    async def all_are():
        kept = "".join(await site.php(UNSENT))
        return all(kept.count(f'"id":{post},') >= rows for post in posts)

    await eventually(all_are)


async def test_a_save_does_not_wait_for_a_proxy_that_hangs(site, receiver):
    first, second = await site.id_of("post-1"), await site.id_of("post-2")
    receiver.gate.clear()
    if site.env["SERVER"] == "php":  # the first save finds out, within the wait
        await site.send_webhooks_to(receiver.url, wait=DEFAULT_WAIT)
        await save(site, first)
    await site.send_webhooks_to(receiver.url, wait=FOR_EVER)
    await save(site, second)
    await hears(receiver, f"post {second}")
    receiver.gate.set()


async def test_proxies_that_hang_share_one_short_wait_and_hold_up_no_other(site, rig, receiver):
    hanging = [await Receiver.start(rig) for _ in range(2)]
    for each in hanging:
        each.gate.clear()
    await site.send_webhooks_to(*(each.url for each in [*hanging, receiver]), wait=DEFAULT_WAIT)
    with site.customised("""add_action('http_api_debug', fn($_, $__, $___, $call) =>
        add_post_meta(1, '_timeouts', $call['timeout']), 10, 4);
        add_action('pre_post_update', fn() => delete_post_meta(1, '_timeouts'));"""):
        await save(site, 1)
    await hears(receiver, "post 1")
    await eventually(lambda: site.php("return count(get_post_meta(1, '_timeouts')) >= 3;"))
    allowed = [float(each) for each in await site.php("return get_post_meta(1, '_timeouts');")][:3]
    assert (sum(allowed) if site.env["SERVER"] == "php" else max(allowed)) < 0.5

    for each in hanging:
        await hears(each, "post 1")
        each.gate.set()

    async def all_is_confirmed():
        await site.time_passes()
        return not await site.php(UNSENT)

    await eventually(all_is_confirmed)


async def test_failed_saves_share_one_retry_which_goes_on_until_it_is_confirmed(site, receiver):
    posts = [row["id"] for row in await site.rows("posts")][:6]
    receiver.status = 503
    await asyncio.gather(*(save(site, post) for post in posts))
    await is_kept(site, *posts)
    for _ in range(5):
        await site.time_passes()
    assert (len(await site.php(UNSENT)), await site.php(RETRIES)) == (1, 1)
    receiver.status = 202
    receiver.take()
    await site.time_passes()
    assert receiver.take() == {f"post {post}" for post in posts}
    assert (await site.php(UNSENT), await site.php(RETRIES)) == ([], 0)


async def test_the_next_save_brings_what_was_lost_with_its_present_status(site, receiver):
    post = await site.id_of("post-3")
    receiver.status = 503
    await save(site, post, status="draft")
    await is_kept(site, post)
    await site.php(f"""global $wpdb;
        $wpdb->update($wpdb->posts, ['post_status' => 'publish'], ['ID' => {post}]);""")
    receiver.status = 202
    receiver.take()
    await save(site, 1)
    [body] = await eventually(lambda: receiver.bodies)
    statuses = {each["id"]: each["status"] for each in body["changes"] if each["kind"] == "post"}
    assert statuses == {post: "publish", 1: "publish"}


async def test_a_proxy_that_is_down_and_code_that_throws_break_no_save(site, receiver):
    await site.send_webhooks_to(f"http://127.0.0.1:{free_port()}/", receiver.url)
    await save(site, 1)
    await hears(receiver, "post 1")
    post = await site.id_of("post-1")
    with site.customised("add_filter('pre_http_request', function () { throw new Error(); });"):
        await save(site, post)
    await is_kept(site, post, rows=2)
    await site.time_passes()
    await hears(receiver, f"post {post}")


async def test_an_import_is_sent_and_kept_as_a_change_of_the_type(site, receiver):
    receiver.status = 503
    for first in (100_000, 200_000):
        await site.php(f"""foreach (range({first}, {first + 1999}) as $id) {{
            wp_cache_set($id, (object) ['ID' => $id, 'filter' => 'raw'], 'posts');
            do_action('cms_proxy_changed', 'post', $id);
            do_action('cms_proxy_changed', 'comment', $id);
        }}""")
    receiver.status = 202
    await site.time_passes()
    assert [len(body["changes"]) for body in receiver.bodies] == [501] * 3
    assert [len(body["extras"]) for body in receiver.bodies] == [501] * 3
    assert {"post post", "comment"} <= receiver.take()


async def test_a_retry_that_an_earlier_release_scheduled_is_delivered(site, receiver):
    change = {"kind": "post", "type": "post", "id": 1, "status": "publish", "was": ["publish"]}
    body = {"sender": "cms-proxy-webhook", "changes": [change]}
    await site.php(f"""wp_schedule_single_event(time() + 30, 'cms_proxy_webhook_retry',
        ['{receiver.url}', '{json.dumps(body)}', 1]);""")
    await site.time_passes()
    assert receiver.bodies == [body]
