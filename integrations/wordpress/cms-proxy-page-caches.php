<?php
/** Keeps answers to the proxy out of page caches, which would give it the old text after an edit. */

namespace CmsProxy;

defined('ABSPATH') || exit;

if (($_GET['cms_proxy'] ?? null) === '1') {
    add_action('rest_api_init', function () {
        defined('DONOTCACHEPAGE') || define('DONOTCACHEPAGE', true);
        do_action('litespeed_control_set_nocache', 'cms-proxy keeps its own copy');
        add_filter('rest_send_nocache_headers', '__return_true', PHP_INT_MAX);
        add_filter('nocache_headers', fn($headers) =>
            ['Cache-Control' => 'no-cache, must-revalidate, max-age=0, no-store, private'] + $headers, PHP_INT_MAX);
    });
}
