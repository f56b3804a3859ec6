<?php
/** Keeps answers to the proxy out of page caches, which would give it the old text after an edit. */

namespace CmsProxy;

defined('ABSPATH') || exit;

// With 0, the proxy passes the answer on as it is, and the other files leave it alone.
if (in_array($_GET['cms_proxy'] ?? null, ['0', '1'], true)) {
    add_action('rest_api_init', function () {
        defined('DONOTCACHEPAGE') || define('DONOTCACHEPAGE', true);
        do_action('litespeed_control_set_nocache', 'cms-proxy keeps its own copy');
        add_filter('rest_send_nocache_headers', '__return_true', PHP_INT_MAX);
        add_filter('nocache_headers', fn($headers) =>
            ['Cache-Control' => 'no-cache, must-revalidate, max-age=0, no-store, private'] + $headers, PHP_INT_MAX);
    });
}
