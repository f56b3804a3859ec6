<?php
/**
 * Part of cms-proxy's plugin: renders each post of the proxy's lists as it would be rendered alone.
 *
 * For a post with blocks, WordPress takes wpautop off `the_content` and puts it back last in line.
 * In the classic posts that follow, it then wraps shortcodes such as [caption] in a paragraph.
 */

namespace CmsProxy;

defined('ABSPATH') || exit;

add_filter('cms_proxy_about', function ($about) {
    $about['parts'][] = 'rendering';
    return $about;
});

// The REST API sets up each post before it renders it.
add_action('the_post', function (): void {
    static $first = null;
    $hook = $GLOBALS['wp_filter']['the_content'] ?? null;
    // Blocks that list posts set them up too, in the middle of a rendering.
    if (!$hook || empty($_GET['cms_proxy']) || !defined('REST_REQUEST') || doing_filter('the_content')) {
        return;
    }
    $first ??= $hook->callbacks;
    foreach ($hook->callbacks as $priority => $now) {
        // The filters that there are now, in the order that the first post had.
        $hook->callbacks[$priority] = array_replace(array_intersect_key($first[$priority] ?? [], $now), $now);
    }
}, PHP_INT_MAX);
