<?php
// The names that WordPress 6.4 to 7.1 generate, in the tags where those releases write them.

function imitated_count(string $prefix): string
{
    static $counts = [];
    return $prefix . ($counts[$prefix] = ($counts[$prefix] ?? 0) + 1);
}

function imitated_context(array $values): string
{
    return 'data-wp-context="' . esc_attr(wp_json_encode($values)) . '"';
}

add_filter('render_block', function ($html, $block) {
    switch ($block['blockName']) {
        case 'later/group':
        case 'later/columns':
            $layout = imitated_count('wp-container-core-' . basename($block['blockName']) . '-is-layout-');
            $more = [imitated_count('wp-container-content-'), imitated_count('wp-elements-'), wp_unique_id('is-style-plain--')];
            return "<div class=\"wp-block-group is-style-plain $layout " . implode(' ', $more) . '"></div>';
        case 'later/media-text':
            return '<figure id="' . wp_unique_id('wp-block-media-text__media-') . '" class="wp-block-media-text__media"></figure>';
        case 'later/gallery':
            $images = array_map(fn($id) => '<figure ' . imitated_context(['imageId' => $id])
                . " data-wp-key=\"$id\" class=\"wp-block-image wp-lightbox-container\"></figure>", [uniqid(), uniqid()]);
            return '<figure ' . imitated_context(['galleryId' => uniqid()]) . ' class="wp-block-gallery">' . implode($images) . '</figure>';
        case 'later/accordion-item':
            $id = wp_unique_id('accordion-item-');
            return '<div ' . imitated_context(['id' => $id]) . ' class="wp-block-accordion-item">'
                . "<button aria-controls=\"$id-panel\" id=\"$id\" class=\"wp-block-accordion-heading__toggle\"></button>"
                . "<div aria-labelledby=\"$id\" id=\"$id-panel\" class=\"wp-block-accordion-panel\"></div></div>";
        case 'later/tabs':
            $anchor = $block['attrs']['anchor'] ?? null;
            $id = $anchor ?? wp_unique_id('tabs_');
            $panel = imitated_count("$id-tab-");
            return '<div ' . imitated_context(['tabsId' => $id]) . ($anchor ? " id=\"$id\"" : '') . ' class="wp-block-tabs">'
                . "<button aria-controls=\"$id-tab-1\" id=\"tab__$id-tab-1\"></button>"
                . "<section aria-labelledby=\"tab__$panel\" id=\"$panel\" class=\"wp-block-tab-panel\"></section></div>";
        case 'later/playlist':
            return '<figure ' . imitated_context(['playlistId' => wp_unique_id('playlist-')]) . ' class="wp-block-playlist"></figure>';
    }
    return $html;
}, 10, 2);

add_filter('do_shortcode_tag', function ($html, $tag) {
    if ($tag === 'caption' && preg_match_all('/ id="([^"]+)"/', $html, $ids)) {
        foreach ($ids[1] as $id) {
            $html = str_replace("\"$id\"", '"' . preg_replace('/-1$/', '', imitated_count("$id-")) . '"', $html);
        }
    }
    return $html;
}, 10, 2);
