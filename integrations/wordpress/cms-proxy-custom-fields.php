<?php
/** Reports post meta that is not registered, but that register_rest_field shows under the same name. */

namespace CmsProxy;

defined('ABSPATH') || exit;

final class CustomFields
{
    /** Ids of posts, by site, post type and key. */
    private array $written = [];

    public function __construct()
    {
        foreach (['added_post_meta', 'updated_post_meta', 'deleted_post_meta'] as $hook) {
            on($hook, fn($_, $id, $key) => $this->meta_written((int) $id, (string) $key));
        }
        on('shutdown', [$this, 'report'], PHP_INT_MAX - 1);
    }

    /** What a visitor's request writes is a counter, and not worth starting the REST API for. */
    public function meta_written(int $id, string $key): void
    {
        if ($id && !is_protected_meta($key, 'post') && did_action('init')
            && (did_action('rest_api_init') || PHP_SAPI === 'cli' || wp_doing_cron() || current_user_can('edit_posts'))) {
            $ids = &$this->written[get_current_blog_id()][(string) get_post_type($id)][$key];
            if (count($ids ?? []) <= Webhook::MAX_NAMED) {
                $ids[$id] = $id;
            }
        }
    }

    public function report(): void
    {
        global $wp_rest_additional_fields;
        foreach ($this->written as $site => $types) {
            if (!Webhook::receivers($site)) {
                continue;
            }
            rest_get_server(); // fields are registered as it starts
            foreach ($types as $type => $keys) {
                foreach (array_intersect_key($keys, $wp_rest_additional_fields[$type] ?? []) as $ids) {
                    Webhook::on_site($site, fn() => array_map(fn($id) => do_action('cms_proxy_changed', 'post', $id), $ids));
                }
            }
        }
    }
}

add_action('cms_proxy_loaded', fn() => new CustomFields());
