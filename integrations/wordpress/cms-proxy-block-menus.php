<?php
/** The menus of block themes, in the shape that cms-proxy-menus.php gives classic ones. */

namespace CmsProxy;

defined('ABSPATH') || exit;

final class BlockMenus
{
    private string $id;
    private int $count = 0;

    public static function all(): array
    {
        $posts = get_posts(['post_type' => 'wp_navigation', 'post_status' => 'publish', 'has_password' => false,
            'numberposts' => -1, 'orderby' => 'ID', 'order' => 'ASC']);
        return array_map(function ($post) {
            $menu = new self();
            $menu->id = "block-$post->ID";
            return ['id' => $menu->id, 'name' => get_the_title($post), 'slug' => $post->post_name, 'locations' => [],
                'items' => $menu->items(parse_blocks($post->post_content))];
        }, $posts);
    }

    private function items(array $blocks): array
    {
        $items = [];
        foreach ($blocks as ['blockName' => $name, 'attrs' => $attributes, 'innerBlocks' => $inner]) {
            $attributes = (array) $attributes;
            if (($attributes['metadata']['blockVisibility'] ?? true) === false) {
                continue;
            }
            if ($name === 'core/navigation-link' || $name === 'core/navigation-submenu') {
                array_push($items, ...$this->link($attributes, $inner));
            } elseif ($name === 'core/home-link') {
                $items[] = $this->item(['url' => home_url()] + $attributes + ['label' => __('Home')], null, []);
            } elseif ($name === 'core/page-list') {
                $children = [];
                foreach (get_pages(['sort_column' => 'menu_order,post_title', 'hierarchical' => false]) ?: [] as $page) {
                    $children[$page->post_parent][] = $page;
                }
                array_push($items, ...$this->pages($children, (int) ($attributes['parentPageID'] ?? 0)));
            }
        }
        return $items;
    }

    /** One item or none. As on the site's pages, a hidden link hides those below it. */
    private function link(array $attributes, array $inner): array
    {
        $type = self::text($attributes, 'type');
        $kind = ['post-type' => 'post', 'taxonomy' => 'term'][self::text($attributes, 'kind')]
            ?? (post_type_exists($type) ? 'post' : ($type === 'tag' || taxonomy_exists($type) ? 'term' : null));
        $target = $kind && is_numeric($attributes['id'] ?? null) ? Menus::target($kind, (int) $attributes['id']) : null;
        if ($target === false || self::text($attributes, 'label') === '') {
            return [];
        }
        // From WordPress 6.9 a link can follow its target. Others keep the address that they were saved with.
        if ($target && isset($attributes['metadata']['bindings']['url'])) {
            $attributes['url'] = $kind === 'post' ? get_permalink($target['id']) : get_term_link($target['id']);
        }
        return [$this->item($attributes, $target, $this->items($inner))];
    }

    private function pages(array $children, int $parent): array
    {
        $pages = $children[$parent] ?? [];
        unset($children[$parent]); // ends a loop of parents
        $items = [];
        foreach ($pages as $page) {
            if (($target = Menus::target('post', $page->ID)) !== false) {
                $link = ['label' => get_the_title($page), 'url' => get_permalink($page)];
                $items[] = $this->item($link, $target, $this->pages($children, $page->ID));
            }
        }
        return $items;
    }

    private function item(array $attributes, ?array $target, array $children): array
    {
        return [
            'id' => $this->id . '-' . ++$this->count,
            'title' => wp_kses_post(self::text($attributes, 'label')),
            'url' => Menus::url($attributes['url'] ?? ''),
            'target' => $target,
            'new_tab' => ($attributes['opensInNewTab'] ?? false) === true,
            'classes' => Menus::classes($attributes['className'] ?? []),
            'description' => wp_kses_post(self::text($attributes, 'description')),
            'attr_title' => self::text($attributes, 'title'),
            'rel' => self::text($attributes, 'rel'),
            'children' => $children,
        ];
    }

    private static function text(array $attributes, string $name): string
    {
        return is_scalar($attributes[$name] ?? null) ? (string) $attributes[$name] : '';
    }
}
