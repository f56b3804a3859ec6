<?php
/** Polylang: each post's and term's language and translations, and word of changes to them. */

namespace CmsProxy;

defined('ABSPATH') || exit;

final class Polylang
{
    /** Polylang's hidden taxonomies, and what their terms are attached to. */
    private const LANGUAGES = ['language' => 'post', 'term_language' => 'term'];
    private const GROUPS = ['post_translations' => 'post', 'term_translations' => 'term'];

    public function __construct()
    {
        add_filter('cms_proxy_about', [$this, 'about']);
        add_filter('cms_proxy_menu_locations', [$this, 'menu_locations']);
        // After Polylang Pro has added its own.
        $this->on('rest_api_init', [$this, 'add_fields'], 1000);

        $this->on('set_object_terms', function ($id, $_, $new, $taxonomy, $append = false, $old = []) {
            if (array_diff($new, $old) || array_diff($old, $new)) {
                $this->attached($id, $taxonomy);
            }
        });
        $this->on('delete_term_relationships', fn($id, $_, $taxonomy) => $this->attached($id, $taxonomy));
        // A group is read before a write as well as after it, for the members that it loses.
        foreach (['edit_terms', 'pre_delete_term'] as $hook) {
            $this->on($hook, fn($id, $taxonomy = '') => $this->term_written($id, $taxonomy));
        }
        foreach (['created_term', 'edited_term'] as $hook) {
            $this->on($hook, fn($id, $_, $taxonomy) => $this->term_written($id, $taxonomy));
        }

        // These decide whether the other members name this one.
        $this->on('transition_post_status', fn($new, $old, $post) => $new === $old || $this->group_of('post', $post->ID));
        $this->on('post_updated', fn($id, $new, $old) => $new->post_password === $old->post_password || $this->group_of('post', $id));
        $this->on('before_delete_post', fn($id) => $this->group_of('post', $id));
        $this->on('delete_attachment', fn($id) => $this->group_of('post', $id));
        $this->on('pre_delete_term', fn($id) => $this->group_of('term', $id));

        // The default language, the translated types and the form of links.
        foreach (['add_option_polylang', 'update_option_polylang'] as $hook) {
            $this->on($hook, fn() => do_action('cms_proxy_changed', 'site'));
        }
    }

    public function about(array $about): array
    {
        $about['parts'][] = 'polylang';
        if (self::is_active()) {
            $about['languages'] = array_map(fn($slug) => [
                'slug' => $slug,
                'locale' => self::stored_in(get_term_by('slug', $slug, 'language'))['locale'] ?? null,
                'is_default' => $slug === pll_default_language(),
                'front_page' => self::page_in($slug, 'page_on_front'),
                'posts_page' => self::page_in($slug, 'page_for_posts'),
            ], array_values(pll_languages_list()));
        }
        return $about;
    }

    /** The theme has only the default language's menus. The others are named as in Polylang's admin. */
    public function menu_locations(array $locations): array
    {
        $stored = self::is_active() ? get_option('polylang')['nav_menus'][get_stylesheet()] ?? [] : [];
        foreach (array_intersect_key((array) $stored, get_registered_nav_menus()) as $location => $menus) {
            foreach (array_diff(pll_languages_list(), [pll_default_language()]) as $slug) {
                $locations["{$location}___$slug"] = (int) ($menus[$slug] ?? 0);
            }
        }
        return $locations;
    }

    public function add_fields(): void
    {
        foreach (array_filter(get_post_types(['show_in_rest' => true]), 'pll_is_translated_post_type') as $type) {
            self::add_fields_to('post', $type);
        }
        foreach (array_filter(get_taxonomies(['show_in_rest' => true]), 'pll_is_translated_taxonomy') as $taxonomy) {
            self::add_fields_to('term', $taxonomy === 'post_tag' ? 'tag' : $taxonomy); // the REST API's name for it
        }
    }

    private static function add_fields_to(string $kind, string $type): void
    {
        $fields = [
            'lang' => [['string', 'null'], 'The code of its language.', fn($id) => self::language($kind, $id)],
            'translations' => ['object', 'Its id in each language.', fn($id) => (object) array_filter(
                self::translations($kind, $id),
                fn($other) => $other === $id || ($kind === 'post' ? self::may_read($other) : get_term($other) instanceof \WP_Term)
            )],
        ];
        foreach (array_diff_key($fields, $GLOBALS['wp_rest_additional_fields'][$type] ?? []) as $name => [$shape, $description, $get]) {
            register_rest_field($type, $name, [
                'get_callback' => fn($row) => isset($row['id']) ? $get((int) $row['id']) : null,
                'schema' => ['type' => $shape, 'description' => $description, 'readonly' => true, 'context' => ['view', 'edit']],
            ]);
        }
    }

    private static function language(string $kind, int $id): ?string
    {
        return ($kind === 'post' ? pll_get_post_language($id, 'slug') : pll_get_term_language($id, 'slug')) ?: null;
    }

    private static function translations(string $kind, int $id): array
    {
        $ids = array_map('intval', ($kind === 'post' ? pll_get_post_translations($id) : pll_get_term_translations($id)) ?: []);
        $own = self::language($kind, $id);
        $ids = array_filter($own ? [$own => $id] + $ids : $ids);
        ksort($ids);
        return $ids;
    }

    private static function may_read(int $id): bool
    {
        return self::is_public($id)
            || (!in_array(get_post_status($id), [false, 'trash', 'auto-draft'], true) && current_user_can('edit_post', $id));
    }

    private static function is_public(int $id): bool
    {
        return !empty(get_post_status_object((string) get_post_status($id))->public) && get_post($id)->post_password === '';
    }

    private static function page_in(string $slug, string $option): int
    {
        $page = self::static_page($option);
        $id = $page ? (self::translations('post', $page) ?: [pll_default_language() => $page])[$slug] ?? 0 : 0;
        return $id && self::is_public($id) ? $id : 0;
    }

    private static function static_page(string $option): int
    {
        return get_option('show_on_front') === 'page' ? (int) get_option($option) : 0;
    }

    /** A post or term gains or loses a language or a group. */
    private function attached($id, $taxonomy): void
    {
        if ($kind = (self::LANGUAGES + self::GROUPS)[$taxonomy] ?? null) {
            $this->report($kind, [$id]);
            $this->group_of($kind, $id);
        }
    }

    private function term_written($id, $taxonomy): void
    {
        if (isset(self::LANGUAGES[$taxonomy])) {
            do_action('cms_proxy_changed', 'site');
        } elseif (isset(self::GROUPS[$taxonomy])) {
            $this->report(self::GROUPS[$taxonomy], self::stored_in(get_term($id, $taxonomy)));
        }
    }

    /** Not by Polylang's functions, which would cache what they saw halfway through its write. */
    private function group_of(string $kind, $id): void
    {
        $groups = wp_get_object_terms((int) $id, "{$kind}_translations");
        foreach (is_array($groups) ? $groups : [] as $group) {
            $this->report($kind, self::stored_in($group));
        }
    }

    private function report(string $kind, array $ids): void
    {
        // Polylang Pro keeps other data among the ids.
        foreach (array_filter(array_map('intval', array_filter($ids, 'is_numeric'))) as $id) {
            do_action('cms_proxy_changed', $kind, $id);
            if ($kind === 'post' && in_array($id, [self::static_page('page_on_front'), self::static_page('page_for_posts')], true)) {
                do_action('cms_proxy_changed', 'site'); // a language's front page or posts page has changed
            }
        }
    }

    private static function stored_in($term): array
    {
        $text = $term instanceof \WP_Term ? $term->description : '';
        $stored = is_serialized($text) ? unserialize($text, ['allowed_classes' => false]) : [];
        return is_array($stored) ? $stored : [];
    }

    /** Polylang loads after this file. By default the listener runs before Polylang's own, which tidy up. */
    private function on(string $hook, callable $listener, int $priority = 1): void
    {
        on($hook, fn(...$arguments) => self::is_active() && $listener(...$arguments), $priority);
    }

    private static function is_active(): bool
    {
        return function_exists('pll_languages_list') && function_exists('pll_get_post_language');
    }
}

add_action('cms_proxy_loaded', fn() => new Polylang());
