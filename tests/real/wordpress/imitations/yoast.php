<?php
// An imitation of the heads that Yoast SEO adds to the REST API, with its two faults in lists.
// The option `imitated_environment` stands for WP_ENVIRONMENT_TYPE, which the test site needs as it is.

namespace YoastImitation;

define('WPSEO_VERSION', '28.3');

function head(string $kind, int $id): array
{
    // Heads are remembered by the id of a record, which is saved, and so has one, only in production.
    static $remembered = [];
    $is_production = get_option('imitated_environment', 'production') === 'production';
    $record = apply_filters('Yoast\WP\SEO\should_index_indexables', $is_production) ? "$kind $id" : '';
    $facts = $remembered[$record] ??= (__NAMESPACE__ . "\\{$kind}_facts")($id);

    if ($facts['is_protected'] ?? false) {
        add_filter('wpseo_schema_webpage', fn($page) => array_intersect_key($page, array_flip(['@type', 'url', 'name'])), 1);
    }
    $separator = get_option('wpseo_titles')['separator'] ?? '-';
    $title = $facts['title'] ?: "{$facts['name']} $separator " . get_option('blogname');
    $is_indexed = get_option('blog_public') && empty($facts['noindex']);
    $page = ['@type' => 'WebPage', 'url' => $facts['url'], 'name' => $title] + array_filter([
        'author' => isset($facts['author']) ? ['name' => $facts['author']] : null,
        'potentialAction' => [['@type' => 'ReadAction']],
    ]);
    return array_filter([
        'title' => $title,
        'description' => $facts['description'],
        'robots' => ['index' => $is_indexed ? 'index' : 'noindex'],
        'canonical' => $is_indexed ? $facts['url'] : null,
        'og_url' => $facts['url'],
        'og_site_name' => get_option('blogname'),
        'article_publisher' => get_option('wpseo_social')['facebook_site'] ?? null,
        'twitter_misc' => (get_option('wpseo')['enable_enhanced_slack_sharing'] ?? false) ? ['Est. reading time' => '1 minute'] : null,
        'author' => $facts['author'] ?? null,
        'schema' => ['@graph' => [
            apply_filters('wpseo_schema_webpage', $page),
            ['@type' => 'WebSite', 'description' => get_option('blogdescription')],
            ...$facts['pieces'] ?? [],
        ]],
    ]);
}

function post_facts(int $id): array
{
    $post = get_post($id);
    do_action('imitated_head', $post);
    $crumbs = array_map('get_the_title', get_post_ancestors($post));
    foreach (wp_get_post_categories($id) as $category) {
        foreach ([$category, ...get_ancestors($category, 'category')] as $each) {
            $crumbs[] = term_settings($each)['wpseo_bctitle'] ?? get_term($each)->name;
        }
    }
    return [
        'name' => $post->post_title,
        'title' => get_post_meta($id, '_yoast_wpseo_title', true),
        'description' => get_post_meta($id, '_yoast_wpseo_metadesc', true),
        'noindex' => get_post_meta($id, '_yoast_wpseo_meta-robots-noindex', true),
        'url' => get_permalink($post),
        'author' => get_the_author_meta('display_name', $post->post_author),
        'is_protected' => $post->post_password !== '',
        'pieces' => [
            ['@type' => 'Article', 'commentCount' => (int) $post->comment_count],
            ['@type' => 'BreadcrumbList', 'itemListElement' => $crumbs],
            ['@type' => 'Person', 'jobTitle' => get_user_meta($post->post_author, 'wpseo_job_title', true)],
        ],
    ];
}

function term_settings(int $id): array
{
    return get_option('wpseo_taxonomy_meta')[get_term($id)->taxonomy][$id] ?? [];
}

function term_facts(int $id): array
{
    return [
        'name' => get_term($id)->name . ' Archives',
        'title' => term_settings($id)['wpseo_title'] ?? '',
        'description' => term_settings($id)['wpseo_desc'] ?? '',
        'url' => get_term_link($id),
    ];
}

function user_facts(int $id): array
{
    return [
        'name' => get_the_author_meta('display_name', $id),
        'title' => get_user_meta($id, 'wpseo_title', true),
        'description' => get_user_meta($id, 'wpseo_metadesc', true),
        'url' => get_author_posts_url($id),
    ];
}

function html(array $head): string
{
    return '<title>' . esc_html($head['title']) . "</title>\n"
        . (isset($head['canonical']) ? '<link rel="canonical" href="' . esc_url($head['canonical']) . "\" />\n" : '')
        . '<script type="application/ld+json">' . wp_json_encode($head['schema']) . '</script>';
}

add_action('rest_api_init', function () {
    // Its routes are not imitated, but their namespace is in the API's index.
    register_rest_route('yoast/v1', 'get_head', ['callback' => '__return_null', 'permission_callback' => '__return_false']);
    $taxonomies = str_replace('post_tag', 'tag', get_taxonomies(['public' => true]));
    foreach (['post' => get_post_types(['public' => true]), 'term' => $taxonomies, 'user' => ['user']] as $kind => $types) {
        // With no schema, so OPTIONS has neither.
        register_rest_field($types, 'yoast_head', ['get_callback' => fn($row) => html(head($kind, $row['id']))]);
        register_rest_field($types, 'yoast_head_json', ['get_callback' => fn($row) => head($kind, $row['id'])]);
    }
});
