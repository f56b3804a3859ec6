<?php
/**
 * Part of cms-proxy's plugin: has Yoast SEO give each row of a list its own head, and reports the
 * changes that alter a head while the post's date stays. It does nothing on a site without Yoast.
 */

namespace CmsProxy;

defined('ABSPATH') || exit;

final class Yoast
{
    private const FIELDS = ['yoast_head', 'yoast_head_json'];
    private const SITE_OPTIONS = ['blogname', 'blogdescription', 'blog_public', 'wpseo', 'wpseo_titles', 'wpseo_social'];
    /** Keys of the option `wpseo` that Yoast writes by itself, and that no head shows. */
    private const BOOKKEEPING = '/^(indexing_|indexables_|last_|first_|dismiss_|previous_version$)|_tokens$/';
    private const PROFILE_META = '/^(wpseo_|(description|facebook|twitter)$)/';

    public function __construct()
    {
        add_filter('cms_proxy_about', function ($about) {
            $about['parts'][] = 'yoast';
            return $about;
        });
        // Yoast tells heads apart by the ids of records that it saves only in production. This is
        // for all requests, as a record that only the proxy's calls saved would miss later edits.
        add_filter('Yoast\WP\SEO\should_index_indexables', '__return_true');
        add_action('rest_api_init', [$this, 'skip_protected_posts'], PHP_INT_MAX);

        $this->on('added_option', fn($name, $value) => $this->option($name, null, $value));
        $this->on('updated_option', [$this, 'option']);
        $this->on('deleted_option', fn($name) => $this->option($name, null, null));
        $this->on('profile_update', [$this, 'author']);
        foreach (['added', 'updated', 'deleted'] as $verb) {
            $this->on("{$verb}_user_meta", [$this, 'user_meta']);
            $this->on("{$verb}_post_meta", [$this, 'post_meta']);
        }
        $this->on('wp_update_comment_count', [$this, 'comments_counted']);
        $this->on('post_updated', [$this, 'post_updated']);
        $this->on('wp_update_term_data', [$this, 'term_renaming']);
    }

    /** The proxy serves no protected post, and the head of one strips those of all later rows. */
    public function skip_protected_posts(): void
    {
        global $wp_rest_additional_fields;
        foreach (empty($_GET['cms_proxy']) ? [] : get_post_types() as $type) {
            foreach (self::FIELDS as $field) {
                if ($head = $wp_rest_additional_fields[$type][$field]['get_callback'] ?? null) {
                    $wp_rest_additional_fields[$type][$field]['get_callback'] = fn($row, ...$rest) =>
                        self::is_protected($row, $type) ? null : $head($row, ...$rest);
                }
            }
        }
    }

    public function option($name, $before, $after): void
    {
        if ($name === 'wpseo_taxonomy_meta') {
            is_array($after) ? $this->term_settings((array) $before, $after) : self::changed('site');
        } elseif ($name === 'wpseo' && is_array($before) && is_array($after)) {
            if (preg_grep(self::BOOKKEEPING, self::differing($before, $after), PREG_GREP_INVERT)) {
                self::changed('site');
            }
        } elseif (in_array($name, self::SITE_OPTIONS, true)) {
            self::changed('site');
        }
    }

    public function author($id): void
    {
        self::changed('user', $id);
        self::changed('author', $id);
    }

    /** There is no id when a key is deleted for all. */
    public function user_meta($_, $id, $key): void
    {
        if (preg_match(self::PROFILE_META, (string) $key)) {
            $id ? $this->author($id) : self::changed('site');
        }
    }

    public function post_meta($_, $id, $key): void
    {
        if (strpos((string) $key, '_yoast_wpseo_') === 0) {
            $id ? self::changed('post', $id) : self::changed('site');
        }
    }

    public function comments_counted($id, $new, $old): void
    {
        if ((int) $new !== (int) $old) {
            self::changed('post', $id);
        }
    }

    /** A page's title is in the breadcrumbs of the pages below it. */
    public function post_updated($id, $after, $before): void
    {
        if ($after->post_title !== $before->post_title && is_post_type_hierarchical($after->post_type)) {
            $below = [];
            for ($level = [$id]; $level && count($below) <= Webhook::MAX_NAMED; $below = [...$below, ...$level]) {
                $level = array_diff(get_posts(['post_type' => $after->post_type, 'post_parent__in' => $level,
                    'post_status' => 'any', 'numberposts' => Webhook::MAX_NAMED + 1, 'fields' => 'ids']), $below);
            }
            self::posts($below);
        }
    }

    public function term_renaming($data, $id, $taxonomy): void
    {
        if ($data['name'] !== get_term($id, $taxonomy)->name) {
            $this->breadcrumb($id, $taxonomy);
        }
    }

    /** One option holds the settings of all terms, by taxonomy and id. */
    private function term_settings(array $before, array $after): void
    {
        foreach (self::differing($before, $after) as $taxonomy) {
            [$old, $new] = [(array) ($before[$taxonomy] ?? []), (array) ($after[$taxonomy] ?? [])];
            foreach (self::differing($old, $new) as $id) {
                self::changed('term', $id);
                if (($old[$id]['wpseo_bctitle'] ?? '') !== ($new[$id]['wpseo_bctitle'] ?? '')) {
                    $this->breadcrumb($id, $taxonomy);
                }
            }
        }
    }

    /** A term is named in the heads of the terms below it, and of the posts of all these. */
    private function breadcrumb($id, $taxonomy): void
    {
        if (taxonomy_exists($taxonomy)) {
            $terms = [$id, ...get_term_children($id, $taxonomy)];
            array_map(fn($each) => self::changed('term', $each), $terms);
            self::posts(get_objects_in_term($terms, $taxonomy));
        }
    }

    /** Yoast loads after a must-use plugin, so whether it is there is asked at each event. */
    private function on(string $hook, callable $report): void
    {
        on($hook, fn(...$given) => self::is_active() && $report(...$given));
    }

    private static function is_active(): bool
    {
        return defined('WPSEO_VERSION') || isset($GLOBALS['wp_rest_additional_fields']['post']['yoast_head']);
    }

    /** A taxonomy may have the name of a post type, and then shares its fields. */
    private static function is_protected($row, string $type): bool
    {
        $post = isset($row['id']) && !isset($row['taxonomy']) ? get_post($row['id']) : null;
        return $post && $post->post_type === $type && $post->post_password !== '';
    }

    private static function differing(array $before, array $after): array
    {
        return array_filter(array_keys($before + $after), fn($key) => ($before[$key] ?? null) !== ($after[$key] ?? null));
    }

    private static function posts(array $ids): void
    {
        count($ids) > Webhook::MAX_NAMED ? self::changed('site') : array_map(fn($id) => self::changed('post', $id), $ids);
    }

    private static function changed(string $kind, $id = null): void
    {
        do_action('cms_proxy_changed', $kind, $id === null ? null : (int) $id);
    }
}

add_action('cms_proxy_loaded', fn() => new Yoast());
