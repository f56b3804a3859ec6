<?php
/** Gives posts `old_slugs`: the slugs under which they were once public, for redirects. */

namespace CmsProxy;

defined('ABSPATH') || exit;

final class OldSlugs
{
    /** WordPress keeps none for pages, and misses a slug that changes while its post is unpublished. */
    private const WORDPRESS = '_wp_old_slug';
    private const OURS = '_cms_proxy_old_slug';
    /** Those of WordPress's that were never public, or that another post has taken. */
    private const DROPPED = '_cms_proxy_dropped_slug';

    public function __construct()
    {
        add_action('rest_api_init', fn() => register_rest_field(self::types(), 'old_slugs', [
            'get_callback' => fn($row) => self::of(get_post($row['id'])),
            'schema' => ['description' => 'Earlier slugs.', 'type' => 'array', 'items' => ['type' => 'string'],
                'context' => ['view', 'edit'], 'readonly' => true],
        ]), 100);
        add_filter('cms_proxy_about', fn($about) => array_merge_recursive($about, ['parts' => ['old-slugs']]));
        on('post_updated', [$this, 'post_updated'], 11); // before WordPress adds its own
        on('transition_post_status', fn($new, $old, $post) => $new === 'publish' && $old !== $new && $this->take_slug($post));
        foreach (['added_post_meta', 'updated_post_meta', 'deleted_post_meta'] as $hook) {
            on($hook, fn($_, $id, $key) => in_array($key, [self::WORDPRESS, self::OURS, self::DROPPED], true)
                && do_action('cms_proxy_changed', 'post', $id ?: null));
        }
    }

    public function post_updated($id, $after, $before): void
    {
        if (!self::has_old_slugs($after)) {
            return;
        }
        [$slug, $was_public, $is_public] = [$before->post_name, $before->post_status === 'publish', $after->post_status === 'publish'];
        $renamed = $slug !== $after->post_name;
        if ($was_public && ($renamed || !$is_public)) {
            // On the way to the trash, WordPress has changed the slug already.
            self::add($id, self::OURS, preg_replace('/__trashed(-\d+)?$/', '', $slug));
        } elseif ($is_public && $renamed && !in_array($slug, self::meta($id, self::WORDPRESS), true)) {
            is_post_type_hierarchical($after->post_type) || self::add($id, self::DROPPED, $slug);
        }
        if ($was_public && $is_public && ($renamed || $after->post_parent !== $before->post_parent)) {
            $this->take_slug($after);
        }
    }

    /** An address leads to the post that had it last. */
    public function take_slug(\WP_Post $post): void
    {
        global $wpdb;
        if (!self::has_old_slugs($post) || $post->post_name === '') {
            return;
        }
        $query = "SELECT post_id, meta_key FROM $wpdb->postmeta JOIN $wpdb->posts ON ID = post_id
            WHERE meta_key IN (%s, %s) AND meta_value = %s AND post_type = %s AND (post_parent = %d OR ID = %d)";
        $values = [self::WORDPRESS, self::OURS, $post->post_name, $post->post_type, $post->post_parent, $post->ID];
        foreach ($wpdb->get_results($wpdb->prepare($query, $values)) as $row) {
            if ($row->meta_key === self::OURS) {
                delete_post_meta($row->post_id, self::OURS, $post->post_name);
            } else {
                self::add($row->post_id, self::DROPPED, $post->post_name);
            }
        }
    }

    /** From the meta that WordPress has loaded for the whole list, so with no query. */
    private static function of(\WP_Post $post): array
    {
        $theirs = array_diff(self::meta($post->ID, self::WORDPRESS), self::meta($post->ID, self::DROPPED));
        $slugs = array_diff(array_unique([...$theirs, ...self::meta($post->ID, self::OURS)]), [$post->post_name, '']);
        return array_values(preg_grep('/__trashed(-\d+)?$/', $slugs, PREG_GREP_INVERT));
    }

    private static function add($id, string $key, string $slug): void
    {
        if ($slug !== '' && !in_array($slug, self::meta($id, $key), true)) {
            add_post_meta($id, $key, $slug);
        }
    }

    private static function meta($id, string $key): array
    {
        return array_values(array_filter(get_post_meta($id, $key) ?: [], 'is_string'));
    }

    private static function has_old_slugs(\WP_Post $post): bool
    {
        return in_array($post->post_type, self::types(), true);
    }

    /** A headless site may have public types that WordPress itself does not show. */
    private static function types(): array
    {
        return array_keys(array_filter(get_post_types(['show_in_rest' => true], 'objects'),
            fn($type) => $type->name !== 'attachment' && ($type->public || is_post_type_viewable($type))));
    }
}

add_action('cms_proxy_loaded', fn() => new OldSlugs());
