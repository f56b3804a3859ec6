<?php
// An imitation of free Polylang 3.5, which no package registry has. The filter `imitated_polylang_has`
// adds 'languages_route' (free, from 3.7) and 'pro' (the fields on rows, and `?lang=` on posts).

namespace {
    use ImitatedPolylang as Pll;

    function pll_languages_list($args = []) { return array_column(Pll\languages(), $args['fields'] ?? 'slug'); }
    function pll_default_language($field = 'slug') { return Pll\languages()[get_option('polylang')['default_lang'] ?? ''][$field] ?? false; }
    function pll_is_translated_post_type($type) { return in_array($type, Pll\POST_TYPES); }
    function pll_is_translated_taxonomy($taxonomy) { return in_array($taxonomy, Pll\TAXONOMIES); }
    function pll_get_post_language($id, $field = 'slug') { return Pll\language('post', $id, $field); }
    function pll_get_term_language($id, $field = 'slug') { return Pll\language('term', $id, $field); }
    function pll_get_post_translations($id) { return Pll\translations('post', $id); }
    function pll_get_term_translations($id) { return Pll\translations('term', $id); }
    function pll_set_post_language($id, $slug) { Pll\set_language('post', $id, $slug); }
    function pll_set_term_language($id, $slug) { Pll\set_language('term', $id, $slug); }
    function pll_save_post_translations($ids) { Pll\link('post', $ids); }
    function pll_save_term_translations($ids) { Pll\link('term', $ids); }
}

namespace ImitatedPolylang {
    const POST_TYPES = ['post', 'page'], TAXONOMIES = ['category', 'post_tag'];
    const LANGUAGE = ['post' => 'language', 'term' => 'term_language'], PREFIX = ['post' => '', 'term' => 'pll_'];

    add_action('setup_theme', function () {
        $hidden = ['public' => false, 'rewrite' => false, 'query_var' => false, 'update_count_callback' => '_update_generic_term_count'];
        foreach (['language', 'post_translations'] as $taxonomy) register_taxonomy($taxonomy, POST_TYPES, $hidden);
        foreach (['term_language', 'term_translations'] as $taxonomy) register_taxonomy($taxonomy, 'term', $hidden);
    });
    add_action('before_delete_post', fn($id) => leave('post', $id));
    add_action('pre_delete_term', function ($id, $taxonomy) {
        if (pll_is_translated_taxonomy($taxonomy)) {
            leave('term', $id);
            wp_delete_object_term_relationships($id, ['term_language', 'term_translations']);
        }
    }, 10, 2);

    add_action('rest_api_init', function () {
        $has = apply_filters('imitated_polylang_has', []);
        foreach (TAXONOMIES as $taxonomy) filter_by_language("rest_{$taxonomy}_query", 'term', 'include');
        filter_by_language('rest_comment_query', 'post', 'post__in');
        if (in_array('languages_route', $has)) {
            register_rest_route('pll/v1', 'languages', ['permission_callback' => '__return_true', 'callback' => fn() =>
                array_map(fn($language) => $language + [
                    'w3c' => strtr($language['locale'], '_', '-'),
                    'is_default' => $language['slug'] === pll_default_language(),
                    'page_on_front' => translations('post', get_option('page_on_front'))[$language['slug']] ?? 0,
                    'page_for_posts' => translations('post', get_option('page_for_posts'))[$language['slug']] ?? 0,
                ], array_values(languages()))]);
        }
        if (in_array('pro', $has)) {
            foreach (POST_TYPES as $type) filter_by_language("rest_{$type}_query", 'post', 'post__in');
            foreach (['post' => POST_TYPES, 'term' => ['category', 'tag']] as $kind => $types) {
                register_rest_field($types, 'lang', ['get_callback' => fn($row) => language($kind, $row['id']), 'schema' => ['type' => 'string']]);
                register_rest_field($types, 'translations', ['get_callback' => fn($row) => translations($kind, $row['id']), 'schema' => ['type' => 'object']]);
            }
        }
    });

    function filter_by_language($hook, $kind, $argument) {
        add_filter($hook, function ($query, $request) use ($kind, $argument) {
            if (!$request['lang']) return $query;
            $slug = isset(languages()[$request['lang']]) ? $request['lang'] : pll_default_language();
            $ids = get_objects_in_term(get_term_by('slug', PREFIX[$kind] . $slug, LANGUAGE[$kind])->term_id, LANGUAGE[$kind]);
            return [$argument => (empty($query[$argument]) ? $ids : array_intersect($query[$argument], $ids)) ?: [PHP_INT_MAX]] + $query;
        }, 10, 2);
    }

    /** What the Languages screen does. The first one is the default. */
    function add_language($slug, $locale) {
        wp_insert_term($slug, 'language', ['slug' => $slug, 'description' => serialize(['locale' => $locale, 'rtl' => 0])]);
        wp_insert_term($slug, 'term_language', ['slug' => "pll_$slug"]);
        add_option('polylang', ['default_lang' => $slug]);
    }

    function delete_language($slug) {
        foreach (LANGUAGE as $kind => $taxonomy) wp_delete_term(get_term_by('slug', PREFIX[$kind] . $slug, $taxonomy)->term_id, $taxonomy);
    }

    function languages() {
        $terms = get_terms(['taxonomy' => 'language', 'hide_empty' => false, 'orderby' => 'term_id']);
        return array_column(array_map(fn($term) =>
            ['slug' => $term->slug, 'name' => $term->name, 'locale' => unserialize($term->description)['locale']], $terms), null, 'slug');
    }

    function language($kind, $id, $field = 'slug') {
        $term = wp_get_object_terms((int) $id, LANGUAGE[$kind])[0] ?? null;
        return $term ? languages()[substr($term->slug, strlen(PREFIX[$kind]))][$field] : false;
    }

    function group($kind, $id) {
        return wp_get_object_terms((int) $id, "{$kind}_translations")[0] ?? null;
    }

    /** Itself and drafts included. */
    function translations($kind, $id) {
        $ids = array_intersect_key(unserialize(group($kind, $id)->description ?? 'a:0:{}'), languages());
        return ($slug = language($kind, $id)) ? array_merge([$slug => (int) $id], $ids) : $ids;
    }

    function set_language($kind, $id, $slug) {
        if (language($kind, $id) === $slug) return;
        $others = array_diff(translations($kind, $id), [$id]);
        wp_set_object_terms($id, PREFIX[$kind] . $slug, LANGUAGE[$kind]);
        if ($others) link($kind, [$slug => $id] + $others);
    }

    /** These become the whole group of the first. */
    function link($kind, $ids) {
        $taxonomy = "{$kind}_translations";
        foreach (array_diff(translations($kind, reset($ids)), $ids) as $id) leave($kind, $id);
        if ($ids == translations($kind, reset($ids))) return;
        $group = group($kind, reset($ids))?->term_id;
        foreach ($ids as $id) {
            if (group($kind, $id)?->term_id !== $group) leave($kind, $id);
        }
        $described = ['description' => serialize($ids)];
        $saved = $group ? wp_update_term($group, $taxonomy, $described) : wp_insert_term(uniqid('pll_'), $taxonomy, $described);
        foreach ($ids as $id) wp_set_object_terms($id, $saved['term_id'], $taxonomy);
    }

    function leave($kind, $id) {
        if (!$group = group($kind, $id)) return;
        $rest = array_diff(unserialize($group->description), [$id]);
        wp_remove_object_terms($id, $group->term_id, $group->taxonomy);
        $rest ? wp_update_term($group->term_id, $group->taxonomy, ['description' => serialize($rest)]) : wp_delete_term($group->term_id, $group->taxonomy);
    }
}
