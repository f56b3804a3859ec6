"""Generated names in WordPress's markup. tests/real/wordpress/test_rendering.py has whole posts."""

import re

import pytest

from proxy.sources.wordpress.markup import stable_html

CONTEXT = 'data-wp-context="{{&quot;%s&quot;:&quot;%s&quot;}}"'
ACCORDION = (
    f'<div {CONTEXT % ("id", "accordion-item-{0}")} class="wp-block-accordion-item">'
    '<button id="accordion-item-{0}" aria-controls="accordion-item-{0}-panel"'
    ' class="wp-block-accordion-heading__toggle">'
    '<div id="accordion-item-{0}-panel" class="wp-block-accordion-panel">'
)
GENERATED = [
    ACCORDION,
    '<div class="wp-container-core-group-layout-{0} wp-container-content-{1} wp-elements-{1}">',
    f"<form {CONTEXT % ('inputId', 'wp-block-search__input-{0}')}>"
    '<input id="wp-block-search__input-{0}"><button aria-controls="wp-block-search__input-{0}">',
    '<select id="wp-block-archives-{0}"><script>go(["wp-block-archives-{0}", "/"]);</script>',
    '<select id="wp-block-categories-{0}">'
    "<script>/* <![CDATA[ */ document.getElementById( 'wp-block-categories-{0}' );</script>",
    '<div class="wp-block-navigation__responsive-container" id="modal-{0}">'
    '<div class="wp-block-navigation__responsive-container-content" id="modal-{0}-content">',
    "<div id='gallery-{0}' class='galleryid-8'><img aria-describedby=\"gallery-{0}-55\">"
    "<dd class='wp-caption-text gallery-caption' id='gallery-{0}-55'>",
    """<figure data-wp-context='{{"imageId":"{0:013x}"}}' data-wp-key="{0:013x}">""",
    f"<figure {CONTEXT % ('galleryId', '{1:013x}')}>",
    f"<figure {CONTEXT % ('playlistId', 'playlist-{0}')}>",
    '<audio class="wp-audio-shortcode" id="audio-8-{0}"><source src="a.mp3?v=2&#038;_={0}" />',
]


@pytest.mark.parametrize("html", GENERATED)
@pytest.mark.parametrize("numbers", [(1, 1), (1, 2), (9, 3)])
def test_numbers_do_not_depend_on_the_request(html, numbers):
    assert stable_html(html.format(*numbers)) == stable_html(html.format(41, 47))


AUTHORS_OWN = [
    '<h2 id="accordion-item-41"><a href="#accordion-item-41">accordion-item-41</a></h2>',
    '<button aria-controls="accordion-item-2"><div id="accordion-item-2">',
    '<div id="accordion-item-3" class="wp-block-accordion-item" data-wp-init="go">',
    '<div id="modal-41"><p id="gallery-41" title="playlist-41 wp-container-41">',
    f'<div id="tabs_5" {CONTEXT % ("tabsId", "tabs_5")}><button id="tab__tabs_5-tab-0">'.format(),
    '<p id="tabs_41">Write "wp-block-archives-41" or class="wp-elements-41" &gt; there</p>',
    '<img src="/0000000000029.png" alt="0000000000029" class="wp-image-41">',
    '<video controls><source type="video/mp4" src="/a.mp4?_=41" /></video>',
    '<div class="wp-container-core-group-is-layout-12345678">',
    f'<p class="wp-elements-{"1234567890abcdef" * 2}">',
]


@pytest.mark.parametrize("own", AUTHORS_OWN)
def test_an_author_s_names_and_hashes_stay_beside_generated_ones(own):
    assert stable_html(own + "".join(GENERATED).format(41, 47)).startswith(own)


def test_two_posts_on_a_page_share_no_accordion():
    page = "".join(stable_html(ACCORDION.format(1) + text) for text in ("Rye", "Spelt"))
    assert len(set(re.findall(r' id="([^"]+)', page))) == 4


ODD = ["<", "<a ", "<script>", ' a="', "is-style-a-", "wp-container-", "1", "-", "<source ", " "]


@pytest.mark.parametrize("piece", ODD)
@pytest.mark.parametrize("around", ["{}", '<p class="is-style-wp-container-{}" data-wp-key>'])
def test_long_and_odd_text_is_passed_on(piece, around):
    """A pattern that backtracks would take hours over this."""
    html = "<!-- wp-container- is-style- -->" + around.format(piece * 100_000 + ".")
    assert stable_html(html) == html
