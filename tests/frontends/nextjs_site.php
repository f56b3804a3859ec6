<?php
// What the Next.js example shows, added to the seeded site. It gives the ids that the test edits.
wp_set_current_user(1);
$page = fn($title, $parent = 0) => wp_insert_post(['post_type' => 'page', 'post_status' => 'publish',
    'post_title' => $title, 'post_content' => "<p>All about $title</p>", 'post_parent' => $parent]);
$ids = ['about' => get_page_by_path('about')->ID, 'team' => get_page_by_path('about/team')->ID,
    'welcome' => $page('Welcome'), 'news' => $page('News'), 'post' => get_page_by_path('post-3', OBJECT, 'post')->ID];
$page('Team', $page('Shop'));
update_option('blogdescription', 'Flour & <water>');

$comment = fn($name, $parent = 0, $approved = 1) => wp_insert_comment(['comment_post_ID' => $ids['post'],
    'comment_author' => $name, 'comment_content' => "From $name", 'comment_parent' => $parent, 'comment_approved' => $approved]);
$first = $comment('Dora');
$comment('Eli');
$comment('Fay', $first);
$comment('Gus', $comment('secret', 0, 0));

$link = fn($menu, $title, $more) => wp_update_nav_menu_item($menu, 0, ['menu-item-title' => $title, 'menu-item-status' => 'publish']
    + array_combine(array_map(fn($key) => "menu-item-$key", array_keys($more)), $more));
$footer = wp_create_nav_menu('Footer');
$link($footer, 'Legal', ['url' => 'https://example.test/legal']);
$menu = wp_create_nav_menu('Main');
$ids['item'] = $link($menu, 'Who we are', ['type' => 'post_type', 'object' => 'page', 'object-id' => $ids['about']]);
$link($menu, '', ['type' => 'post_type', 'object' => 'page', 'object-id' => $ids['team'], 'parent-id' => $ids['item']]);
$link($menu, '', ['type' => 'taxonomy', 'object' => 'category', 'object-id' => get_term_by('slug', 'rye-spelt', 'category')->term_id]);
$link($menu, 'Map', ['url' => home_url('/shop/?view=map#door')]);
$link($menu, 'Prices', ['url' => content_url('prices.pdf')]);
$link($menu, 'Mill', ['url' => 'https://example.test/mill', 'target' => '_blank']);
set_theme_mod('nav_menu_locations', ['primary' => $menu, 'footer' => $footer]);
return $ids;
