<?php
// An imitation of Advanced Custom Fields 6 Pro, which no package registry has: its storage, its REST
// field and a few of its functions. The groups come from the filter `imitated_acf_groups`.

namespace {
    use ImitatedAcf as Acf;

    function acf_get_setting($name) {
        return apply_filters("acf/settings/$name", ['rest_api_format' => 'light', 'rest_api_enabled' => true][$name] ?? null);
    }

    /** All of them, or those for a `post_id`, `post_type`, `taxonomy` or `user_id`. */
    function acf_get_field_groups($screen = []) {
        $groups = array_column([...apply_filters('imitated_acf_groups', []), ...get_option('imitated_acf_edits', [])], null, 'key');
        $groups = array_map(fn($group) => array_diff_key($group, ['fields' => 0]) + ['active' => true, 'show_in_rest' => 0], $groups);
        return array_values(array_filter($groups, fn($group) => !$screen || Acf\is_placed($group, $screen)));
    }

    function acf_get_fields($group) {
        $key = $group['key'] ?? $group;
        $groups = array_column([...apply_filters('imitated_acf_groups', []), ...get_option('imitated_acf_edits', [])], 'fields', 'key');
        return Acf\loaded($groups[$key] ?? [], "field_$key");
    }

    function acf_update_field_group($group) {
        update_option('imitated_acf_edits', [...get_option('imitated_acf_edits', []), $group]);
        do_action('acf/update_field_group', $group);
    }

    /** The owner is a post's id, "term_5" or "user_5". */
    function update_field($name, $value, $owner) {
        $field = Acf\fields_of(acf_get_field_groups(Acf\screen($owner)))[$name] ?? throw new Exception("$owner has no field $name");
        Acf\write($field, $value, $owner);
        return true;
    }

    function delete_field($name, $owner) {
        [$kind, $id] = Acf\owner($owner);
        return delete_metadata($kind, $id, $name) && delete_metadata($kind, $id, "_$name");
    }
}

namespace ImitatedAcf {
    const LAYOUT_ONLY = ['tab', 'message', 'accordion'];
    const RELATIONS = ['relationship' => 'post', 'post_object' => 'post', 'page_link' => 'post', 'taxonomy' => 'term', 'user' => 'user'];

    add_filter('acf_the_content', 'wptexturize');
    add_filter('acf_the_content', 'wpautop');
    add_filter('acf_the_content', 'shortcode_unautop');
    add_filter('acf_the_content', 'do_shortcode', 11);

    add_action('rest_api_init', function () {
        // fixture.php gives recipes an `acf` of its own.
        foreach (array_diff(get_post_types(['show_in_rest' => true]), ['recipe']) as $type) expose($type, '', ['post_type' => $type]);
        foreach (get_taxonomies(['show_in_rest' => true]) as $taxonomy) expose($taxonomy, 'term_', ['taxonomy' => $taxonomy]);
        expose('user', 'user_', ['user_id' => 0]);
    });

    function expose($type, $prefix, $screen) {
        if (!acf_get_setting('rest_api_enabled')) return;
        $shown = fn($screen) => array_column(apply_filters('acf/rest/get_fields',
            array_values(fields_of(array_filter(acf_get_field_groups($screen), fn($group) => $group['show_in_rest']))),
            ['type' => rtrim($prefix, '_') ?: 'post', 'sub_type' => $type, 'id' => null], 'GET'), null, 'name');
        register_rest_field($type === 'post_tag' ? 'tag' : $type, 'acf', [
            'schema' => ['description' => 'ACF field data', 'type' => 'object', 'properties' => array_map(schema(...), $shown($screen))],
            'get_callback' => function ($row, $_, $request) use ($prefix, $shown) {
                $standard = ($request['acf_format'] ?: acf_get_setting('rest_api_format')) === 'standard';
                return row($shown(screen($prefix . $row['id'])), $prefix . $row['id'], '', $standard);
            },
            'update_callback' => function ($values, $object) use ($prefix, $shown) {
                $owner = $prefix . ($object->term_id ?? $object->ID);
                write_row($shown(screen($owner)), $values, $owner, '');
            },
        ]);
        add_filter("rest_prepare_$type", function ($response, $object) use ($prefix, $shown) {
            $owner = $prefix . ($object->term_id ?? $object->ID);
            foreach ($shown(screen($owner)) as $field) {
                $kind = RELATIONS[$field['type']] ?? null;
                foreach ($kind ? array_filter((array) read($field, $owner, '', false), 'is_int') : [] as $id) {
                    $route = match ($kind) {
                        'post' => rest_get_route_for_post($id), 'term' => rest_get_route_for_term($id), 'user' => "/wp/v2/users/$id",
                    };
                    if ($route) $response->add_link("acf:$kind", rest_url($route), ['embeddable' => true]);
                }
            }
            return $response;
        }, 10, 2);
    }

    function owner($owner) {
        return is_numeric($owner) ? ['post', (int) $owner] : [strtok($owner, '_'), (int) strtok('')];
    }

    function screen($owner) {
        [$kind, $id] = owner($owner);
        return $kind === 'term' ? ['taxonomy' => get_term($id)->taxonomy] : ["{$kind}_id" => $id];
    }

    function is_placed($group, $screen) {
        $post = isset($screen['post_id']) ? get_post($screen['post_id']) : null;
        $holds = function ($rule) use ($screen, $post) {
            $actual = match ($rule['param']) {
                'post_type' => $post->post_type ?? $screen['post_type'] ?? null,
                'page_template', 'post_template' => $post ? (get_page_template_slug($post) ?: 'default') : null,
                'post_status' => $post?->post_status,
                'post', 'page' => $post?->ID,
                'attachment' => $post?->post_type === 'attachment' ? 'all' : null,
                'taxonomy' => $screen['taxonomy'] ?? null,
                'user_form', 'user_role' => isset($screen['user_id']) ? $rule['value'] : null,
                default => null,
            };
            return $actual !== null && ($rule['value'] === 'all' || $actual == $rule['value']) === ($rule['operator'] === '==');
        };
        return $group['active'] && array_filter($group['location'], fn($rules) => array_filter($rules, $holds) === $rules);
    }

    /** With keys and defaults, and with clones resolved. */
    function loaded($fields, $parent) {
        $all = [];
        foreach ($fields as $field) {
            $field += ['key' => "{$parent}_$field[name]", 'label' => ucfirst($field['name'])] + match ($field['type']) {
                'relationship' => ['post_type' => ''],
                'post_object', 'page_link' => ['post_type' => '', 'multiple' => 0],
                'user', 'select' => ['multiple' => 0],
                'taxonomy' => ['taxonomy' => 'category', 'field_type' => 'checkbox', 'multiple' => 0],
                'clone' => ['display' => 'seamless', 'prefix_name' => 0],
                default => [],
            };
            if (isset($field['sub_fields'])) $field['sub_fields'] = loaded($field['sub_fields'], $field['key']);
            foreach ($field['layouts'] ?? [] as $n => $layout) {
                $field['layouts'][$n]['sub_fields'] = loaded($layout['sub_fields'], "$field[key]_$layout[name]");
            }
            if ($field['type'] === 'clone') {
                $prefix = $field['prefix_name'] ? "$field[name]_" : '';
                $cloned = array_merge(...array_map('acf_get_fields', $field['clone']));
                $field['sub_fields'] = array_map(fn($each) => ['name' => $prefix . $each['name']] + $each, $cloned);
            }
            array_push($all, ...($field['display'] ?? '') === 'seamless' ? $field['sub_fields'] : [$field]);
        }
        return $all;
    }

    function by_name($fields) {
        return array_column(array_filter($fields, fn($field) => !in_array($field['type'], LAYOUT_ONLY)), null, 'name');
    }

    function fields_of($groups) {
        return by_name(array_merge(...array_map('acf_get_fields', array_values($groups))));
    }

    function layout($field, $name) {
        return array_column($field['layouts'], 'sub_fields', 'name')[$name] ?? [];
    }

    function is_many($field) {
        return in_array($field['type'], ['relationship', 'gallery', 'checkbox']) || !empty($field['multiple'])
            || in_array($field['field_type'] ?? '', ['checkbox', 'multi_select']);
    }

    function write_row($fields, $values, $owner, $prefix) {
        foreach (array_intersect_key(by_name($fields), $values) as $name => $field) write($field, $values[$name], $owner, $prefix);
    }

    function write($field, $value, $owner, $prefix = '') {
        $key = $prefix . $field['name'];
        if (in_array($field['type'], ['group', 'clone'])) {
            write_row($field['sub_fields'], $value ?: [], $owner, $field['type'] === 'group' ? "{$key}_" : $prefix);
            $value = '';
        } elseif (in_array($field['type'], ['repeater', 'flexible_content'])) {
            foreach ($value ?: [] as $n => $row) {
                write_row($field['sub_fields'] ?? layout($field, $row['acf_fc_layout']), $row, $owner, "{$key}_{$n}_");
            }
            $value = $value ? ($field['type'] === 'repeater' ? count($value) : array_column($value, 'acf_fc_layout')) : '';
        }
        [$kind, $id] = owner($owner);
        update_metadata($kind, $id, $key, wp_slash(is_array($value) ? ($value ?: '') : (string) (is_bool($value) ? (int) $value : $value)));
        update_metadata($kind, $id, "_$key", $field['key']);
    }

    function row($fields, $owner, $prefix, $standard) {
        return array_map(fn($field) => read($field, $owner, $prefix, $standard), by_name($fields));
    }

    function read($field, $owner, $prefix, $standard) {
        $key = $prefix . $field['name'];
        $value = get_metadata(...[...owner($owner), $key])[0] ?? null;
        $nothing = $standard ? false : null;
        return match ($field['type']) {
            'group' => row($field['sub_fields'], $owner, "{$key}_", $standard),
            'clone' => row($field['sub_fields'], $owner, $prefix, $standard),
            'repeater' => $value ? array_map(fn($n) =>
                row($field['sub_fields'], $owner, "{$key}_{$n}_", $standard), range(0, $value - 1)) : $nothing,
            'flexible_content' => $value ? array_map(fn($name, $n) => ['acf_fc_layout' => $name]
                + row(layout($field, $name), $owner, "{$key}_{$n}_", $standard), $value, array_keys($value)) : $nothing,
            default => $standard ? standard($field, $value) : light($field, $value),
        };
    }

    function light($field, $value) {
        $ids = fn() => is_many($field) ? array_map('intval', (array) $value) : (int) $value;
        return match ($field['type']) {
            'text', 'textarea', 'wysiwyg' => (string) $value,
            'number' => is_numeric($value) ? $value + 0 : '',
            'true_false' => (bool) $value,
            'date_picker' => $value ?: null,
            'taxonomy' => $value ? $ids() : (is_many($field) ? [] : null),
            'image', 'file', 'gallery', 'relationship', 'post_object', 'user' => $value ? $ids() : $value,
            'page_link' => is_numeric($value) || is_array($value) ? $ids() : $value, // or an archive's address
            default => $value,
        };
    }

    /** Like the real one, this gives away e-mail addresses, drafts and their passwords. */
    function standard($field, $value) {
        $each = fn($format) => is_many($field) ? array_map($format, light($field, $value)) : $format((int) $value);
        return match ($field['type']) {
            'number' => (string) $value,
            'date_picker' => $value ? date('d/m/Y', strtotime($value)) : $value,
            'date_time_picker' => $value ? date('d/m/Y g:i a', strtotime($value)) : $value,
            'wysiwyg' => $value ? apply_filters('acf_the_content', $value) : '',
            'image', 'file', 'gallery' => $value ? $each(file_row(...)) : false,
            'relationship' => $value ? $each('get_post') : $value,
            'post_object' => $value ? $each('get_post') : false,
            'page_link' => is_numeric($value) || is_array($value) ? $each('get_permalink') : $value,
            'taxonomy' => $value ? light($field, $value) : false,
            'user' => $value ? $each(fn($id) => ['ID' => $id] + wp_array_slice_assoc(
                get_userdata($id)->to_array(), ['display_name', 'user_email', 'user_nicename', 'user_registered'])) : false,
            default => light($field, $value),
        };
    }

    function file_row($id) {
        $details = wp_get_attachment_metadata($id);
        $sizes = array_keys($details['sizes'] ?? []);
        return ['ID' => $id, 'id' => $id, 'url' => wp_get_attachment_url($id), 'mime_type' => get_post_mime_type($id),
            'alt' => get_post_meta($id, '_wp_attachment_image_alt', true), 'width' => $details['width'] ?? 0, 'height' => $details['height'] ?? 0,
            'sizes' => array_combine($sizes, array_map(fn($size) => wp_get_attachment_image_url($id, $size), $sizes))];
    }

    function schema($field) {
        $object = fn($fields, $more = []) => ['type' => 'object', 'properties' => $more + array_map(schema(...), by_name($fields))];
        $text = ['type' => 'string'];
        $schema = match ($field['type']) {
            'number' => ['type' => 'number'],
            'true_false' => ['type' => 'boolean'],
            'date_picker' => $text + ['description' => 'A `Ymd` formatted date string.'],
            'date_time_picker' => $text + ['description' => 'A `Y-m-d H:i:s` formatted date string.'],
            'image', 'file' => ['type' => 'integer'],
            'gallery' => ['type' => 'array', 'items' => ['type' => 'number']],
            'select', 'checkbox' => ['type' => ['string', 'array'], 'items' => $text],
            'link' => ['type' => 'object', 'properties' => ['title' => $text, 'url' => $text, 'target' => $text]],
            'group', 'clone' => $object($field['sub_fields']),
            'repeater' => ['type' => 'array', 'items' => $object($field['sub_fields'])],
            'flexible_content' => ['type' => 'array', 'items' => ['oneOf' => array_map(fn($layout) => $object($layout['sub_fields'],
                ['acf_fc_layout' => $text + ['required' => true, 'pattern' => "^$layout[name]$"]]), array_values($field['layouts']))]],
            default => isset(RELATIONS[$field['type']])
                ? ['type' => ['integer', 'array'], 'items' => ['type' => 'integer']] + (is_many($field) ? [] : ['maxItems' => 1]) : $text,
        };
        return ['type' => [...(array) $schema['type'], 'null'], 'required' => false] + $schema;
    }
}
