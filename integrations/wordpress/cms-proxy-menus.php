<?php
/** The menus that the site's own pages show, as a visitor who is not logged in sees them. */

namespace CmsProxy;

defined('ABSPATH') || exit;

final class Menus
{
    public function __construct()
    {
        add_action('rest_api_init', fn() => register_rest_route('cms-proxy/v1', 'menus', [
            'methods' => 'GET',
            'permission_callback' => '__return_true',
            'callback' => fn() => self::as_a_visitor([$this, 'all']),
        ]));
        add_filter('cms_proxy_about', function ($about) {
            $about['parts'][] = 'menus';
            $about['unplaced_menus'] = self::as_a_visitor(fn() => count(wp_get_nav_menus()) - count(self::placed()));
            return $about;
        });
    }

    public function all(): array
    {
        $menus = array_map([$this, 'one'], self::placed());
        return [...$menus, ...(class_exists(BlockMenus::class, false) ? BlockMenus::all() : [])];
    }

    /** Just its id if another plugin fails on it, so that the proxy names it and serves the others. */
    private function one($menu): array
    {
        try {
            return [
                'id' => $menu->term_id,
                'name' => $menu->name,
                'slug' => $menu->slug,
                'locations' => array_map('strval', array_keys(self::locations(), $menu->term_id)),
                'items' => self::tree(wp_get_nav_menu_items($menu) ?: []),
            ];
        } catch (\Throwable $error) {
            error_log("cms-proxy failed on the menu $menu->term_id: $error");
            return ['id' => $menu->term_id];
        }
    }

    /** The kind is "post" or "term". False if the public cannot see it; null if only with a password. */
    public static function target(string $kind, int $id)
    {
        if ($kind === 'term') {
            $term = get_term($id);
            return $term instanceof \WP_Term && self::is_public(get_taxonomy($term->taxonomy))
                ? ['kind' => 'term', 'type' => $term->taxonomy, 'id' => $id] : false;
        }
        $post = $id ? get_post($id) : null;
        if (!$post || !is_post_status_viewable(get_post_status($post)) || !self::is_public(get_post_type_object($post->post_type))) {
            return false;
        }
        return $post->post_password === '' ? ['kind' => 'post', 'type' => $post->post_type, 'id' => $id] : null;
    }

    /** Without the schemes that WordPress would not print, such as javascript:. */
    public static function url($url): string
    {
        return is_string($url) ? esc_url_raw($url) : '';
    }

    public static function classes($classes): array
    {
        return preg_split('/\s+/', implode(' ', array_filter((array) $classes, 'is_string')), -1, PREG_SPLIT_NO_EMPTY);
    }

    /** A type or taxonomy. A headless site may have public ones that WordPress itself does not show. */
    private static function is_public($type): bool
    {
        return $type && ($type->public || $type->publicly_queryable);
    }

    private static function as_a_visitor(callable $work)
    {
        $user = get_current_user_id();
        wp_set_current_user(0);
        try {
            return $work();
        } finally {
            wp_set_current_user($user);
        }
    }

    /** A location that the theme no longer has shows nothing. */
    private static function locations(): array
    {
        return apply_filters('cms_proxy_menu_locations', array_intersect_key((array) get_nav_menu_locations(), get_registered_nav_menus()));
    }

    private static function placed(): array
    {
        $placed = array_map('intval', [...array_values(self::locations()), ...self::in_widgets()]);
        return array_values(array_filter(wp_get_nav_menus(['orderby' => 'term_id']), fn($menu) =>
            apply_filters('cms_proxy_menu_is_public', in_array($menu->term_id, $placed, true), $menu)));
    }

    private static function in_widgets(): array
    {
        $settings = get_option('widget_nav_menu');
        $menus = [];
        foreach (wp_get_sidebars_widgets() as $sidebar => $widgets) {
            $is_shown = $sidebar !== 'wp_inactive_widgets' && is_registered_sidebar($sidebar);
            foreach ($is_shown ? (array) $widgets : [] as $widget) {
                if (preg_match('/^nav_menu-(\d+)$/', $widget, $match)) {
                    $menus[] = $settings[$match[1]]['nav_menu'] ?? 0;
                }
            }
        }
        return $menus;
    }

    /** Items whose parent is missing, or that form a loop, come last, at the top level. */
    private static function tree(array $items): array
    {
        $items = array_values($items);
        $children = [];
        foreach ($items as $position => $item) {
            $children[(int) $item->menu_item_parent][] = $position;
        }
        $seen = [];
        $branches = function (array $positions) use (&$branches, &$seen, $items, $children): array {
            $shown = [];
            foreach ($positions as $position) {
                if (!isset($seen[$position])) {
                    $seen[$position] = true;
                    $below = $items[$position]->ID ? $branches($children[$items[$position]->ID] ?? []) : [];
                    $item = self::item($items[$position]);
                    // The children of a hidden item take its place: the site's pages show them too.
                    array_push($shown, ...($item ? [$item + ['children' => $below]] : $below));
                }
            }
            return $shown;
        };
        $orphans = array_diff_key($children, array_column($items, 'ID', 'ID'));
        return $branches(array_merge($children[0] ?? [], ...[...array_values($orphans), array_keys($items)]));
    }

    private static function item(object $item): ?array
    {
        $kind = ['post_type' => 'post', 'taxonomy' => 'term'][$item->type] ?? null;
        $target = $kind ? self::target($kind, (int) $item->object_id) : null;
        if ($target === false || $item->type === 'post_type_archive' && !self::is_public(get_post_type_object($item->object))) {
            return null;
        }
        return [
            'id' => (int) $item->ID,
            'title' => (string) apply_filters('the_title', $item->title, $item->ID),
            'url' => self::url($item->url),
            'target' => $target,
            'new_tab' => ($item->target ?? '') === '_blank',
            'classes' => self::classes($item->classes ?? []),
            'description' => trim($item->description ?? ''),
            'attr_title' => (string) ($item->attr_title ?? ''),
            'rel' => (string) ($item->xfn ?? ''),
        ];
    }
}

add_action('cms_proxy_loaded', fn() => new Menus());
