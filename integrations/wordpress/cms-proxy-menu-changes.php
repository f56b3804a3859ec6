<?php
/** Reports changes to menus, to where they are placed, and to what their items point at. */

namespace CmsProxy;

defined('ABSPATH') || exit;

final class MenuChanges
{
    /** The ids of the posts that the menus point at, by site, so that an import asks only once. */
    private array $targets = [];

    public function __construct()
    {
        foreach (['wp_create_nav_menu', 'wp_update_nav_menu', 'wp_delete_nav_menu', 'wp_update_nav_menu_item'] as $hook) {
            on($hook, [$this, 'changed']);
        }
        on_option(fn($name) => in_array($name, ['theme_mods_' . get_option('stylesheet'), 'sidebars_widgets',
            'widget_nav_menu', 'page_for_posts'], true) && $this->changed());
        foreach (['added_post_meta', 'updated_post_meta', 'deleted_post_meta'] as $hook) {
            on($hook, fn($_, $__, $key) => strpos((string) $key, '_menu_item_') === 0 && $this->changed());
        }
        on('post_updated', [$this, 'post_updated']);
        on('transition_post_status', fn($new, $old, $post) => $new !== $old && $this->post($post, $old));
        on('before_delete_post', fn($id, $post) => $this->post($post));
        on('delete_attachment', fn($id) => $this->post(get_post($id)));
        on('attachment_updated', [$this, 'post_updated']);
        on('set_object_terms', [$this, 'terms_set']);
        foreach (['edited_term', 'delete_term'] as $hook) {
            on($hook, fn($_, $__, $taxonomy) =>
                ($taxonomy === 'nav_menu' || get_taxonomy($taxonomy)->public || is_taxonomy_viewable($taxonomy)) && $this->changed());
        }
    }

    public function changed(): void
    {
        $this->targets = [];
        do_action('cms_proxy_changed', 'menu');
    }

    public function post_updated($id, $after, $before): void
    {
        $shown = fn($post) => [$post->post_title, $post->post_name, $post->post_parent, $post->post_password,
            $post->post_date, $post->post_author, $post->post_type, $post->menu_order];
        if (self::is_part_of_a_menu($after) || $shown($after) !== $shown($before)) {
            $this->post($after);
        }
    }

    /** A post's address may hold its category. */
    public function terms_set($id, $_, $new, $taxonomy, $__, $old): void
    {
        if ($taxonomy === 'nav_menu') {
            $this->changed();
        } elseif ($new != $old && strpos((string) get_option('permalink_structure'), "%$taxonomy%") !== false && get_post($id)) {
            $this->post(get_post($id));
        }
    }

    /** Any page may be in a list of pages, or have its slug in the address of one below it. */
    public function post(\WP_Post $post, string $old_status = ''): void
    {
        $is_or_was_public = is_post_status_viewable(get_post_status($post)) || is_post_status_viewable($old_status);
        $parent_of_pages = is_post_type_hierarchical($post->post_type) && ($is_or_was_public
            || get_children(['post_parent' => $post->ID, 'post_type' => $post->post_type, 'post_status' => 'publish', 'numberposts' => 1]));
        if ($parent_of_pages || $is_or_was_public && (self::is_part_of_a_menu($post) || $this->is_target($post->ID))) {
            $this->changed();
        }
    }

    private static function is_part_of_a_menu(\WP_Post $post): bool
    {
        return in_array($post->post_type, ['nav_menu_item', 'wp_navigation'], true);
    }

    private function is_target(int $id): bool
    {
        global $wpdb;
        $site = get_current_blog_id();
        if (!isset($this->targets[$site])) {
            $blocks = $wpdb->get_col("SELECT post_content FROM $wpdb->posts WHERE post_type = 'wp_navigation' AND post_status = 'publish'");
            preg_match_all('/"id":\s*"?(\d+)/', implode($blocks), $in_blocks);
            $classic = $wpdb->get_col("SELECT meta_value FROM $wpdb->postmeta WHERE meta_key = '_menu_item_object_id'");
            $this->targets[$site] = array_flip(array_map('intval', [...$classic, ...$in_blocks[1]]));
        }
        return isset($this->targets[$site][$id]);
    }
}

add_action('cms_proxy_loaded', fn() => new MenuChanges());
