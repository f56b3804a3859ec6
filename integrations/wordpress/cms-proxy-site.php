<?php
/** What the REST API does not say about the site, and word of changes to its settings. */

namespace CmsProxy;

defined('ABSPATH') || exit;

final class SiteSettings
{
    private const OPTIONS = ['blogname', 'blogdescription', 'timezone_string', 'gmt_offset', 'site_logo', 'site_icon',
        'show_on_front', 'page_on_front', 'page_for_posts'];

    public function __construct()
    {
        add_action('rest_api_init', fn() => register_rest_route('cms-proxy/v1', 'about', [
            'methods' => 'GET',
            'permission_callback' => '__return_true',
            'callback' => [$this, 'about'],
        ]));
        on_option([$this, 'option_changed']);
        on('transition_post_status', fn($new, $old, $post) => $new !== $old && $this->page_changed($post->ID));
        on('post_updated', fn($id, $after, $before) => $after->post_password !== $before->post_password && $this->page_changed($id));
        on('before_delete_post', [$this, 'page_changed']);
    }

    public function about(): array
    {
        return apply_filters('cms_proxy_about', [
            'front_page' => self::published_page('page_on_front'),
            'posts_page' => self::published_page('page_for_posts'),
            'unplaced_menus' => 0,
            'parts' => [],
        ]);
    }

    /** A classic theme keeps the logo among its own settings. */
    public function option_changed(string $name): void
    {
        if (in_array($name, self::OPTIONS, true) || $name === 'theme_mods_' . get_option('stylesheet')) {
            do_action('cms_proxy_changed', 'settings');
        }
    }

    public function page_changed($id): void
    {
        if (in_array((int) $id, [(int) get_option('page_on_front'), (int) get_option('page_for_posts')], true)) {
            do_action('cms_proxy_changed', 'settings');
        }
    }

    /** WordPress remembers both pages while the front shows the latest posts. */
    private static function published_page(string $option): int
    {
        $id = get_option('show_on_front') === 'page' ? (int) get_option($option) : 0;
        return $id && get_post_status($id) === 'publish' ? $id : 0;
    }
}

add_action('cms_proxy_loaded', fn() => new SiteSettings());
