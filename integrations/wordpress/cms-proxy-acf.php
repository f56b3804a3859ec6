<?php
/** Advanced Custom Fields: the types of its fields, formatted WYSIWYG values, and word of changes. */

namespace CmsProxy;

defined('ABSPATH') || exit;

final class Acf
{
    private const WITHOUT_VALUE = ['tab', 'message', 'accordion'];
    /** The kind of thing that a location rule is about. Other rules, as on who is logged in, fit any. */
    private const RULE_KINDS = [
        'post_type' => 'post', 'post_template' => 'post', 'post_status' => 'post', 'post_format' => 'post',
        'post_category' => 'post', 'post_taxonomy' => 'post', 'post' => 'post', 'page_template' => 'post',
        'page_type' => 'post', 'page_parent' => 'post', 'page' => 'post', 'attachment' => 'post',
        'taxonomy' => 'term', 'user_form' => 'user', 'user_role' => 'user',
        'comment' => 'other', 'widget' => 'other', 'nav_menu' => 'other', 'nav_menu_item' => 'other',
        'block' => 'other', 'options_page' => 'other',
    ];

    private array $known_fields = [];
    private array $last_formatted = [];

    public function __construct()
    {
        add_filter('cms_proxy_about', [$this, 'about']);
        add_action('rest_api_init', function () {
            foreach (self::is_active() ? self::types() : [] as $types) {
                foreach ($types as $type) {
                    add_filter("rest_prepare_$type", [$this, 'format_row'], 20, 3);
                }
            }
        });
        foreach (['added', 'updated', 'deleted'] as $verb) {
            foreach (['post', 'term', 'user'] as $kind) {
                on("{$verb}_{$kind}_meta", fn($_, $id, $key) => $this->meta($kind, (int) $id, (string) $key));
            }
        }
        foreach (['update', 'trash', 'untrash', 'delete'] as $verb) {
            on("acf/{$verb}_field_group", function () {
                $this->known_fields = [];
                do_action('cms_proxy_changed', 'site');
            });
        }
    }

    public function about(array $about): array
    {
        $about['parts'][] = 'acf';
        foreach (self::is_active() ? self::types() : [] as $kind => $types) {
            $described = array_map(fn($type) => self::describe($this->fields($kind, $type)), $types);
            $about['acf'][$kind] = (object) array_filter($described);
        }
        return $about;
    }

    /** ACF's own `standard` format would do this too, but also gives away drafts and e-mail addresses. */
    public function format_row($response, $object, $request)
    {
        $values = $response instanceof \WP_REST_Response ? $response->get_data()['acf'] ?? null : null;
        $format = $request['acf_format'] ?: self::setting('rest_api_format');
        if (!is_array($values) || !$request['cms_proxy'] || $format === 'standard') {
            return $response;
        }
        if ($object instanceof \WP_Post && post_password_required($object)) {
            return $response; // a shortcode could print what the password protects
        }
        $kind = $object instanceof \WP_Post ? 'post' : ($object instanceof \WP_Term ? 'term' : 'user');
        $id = $kind === 'term' ? $object->term_id : $object->ID;
        if ($this->last_formatted === [$kind, $id, $values]) {
            return $response; // WordPress filters a file's row twice
        }
        $fields = [];
        foreach ($this->fields($kind, get_object_subtype($kind, $id)) as $field) {
            // Groups for different templates may share a name. ACF notes which field a value was saved as.
            if (!isset($fields[$field['name']]) || get_metadata($kind, $id, "_$field[name]", true) === ($field['key'] ?? null)) {
                $fields[$field['name']] = $field;
            }
        }
        $response->data['acf'] = self::format($values, $fields);
        $this->last_formatted = [$kind, $id, $response->data['acf']];
        return $response;
    }

    private static function format($values, array $fields)
    {
        foreach (is_array($values) ? $fields : [] as $field) {
            $value = $values[$field['name']] ?? null;
            if ($field['type'] === 'wysiwyg' && is_string($value) && $value !== '') {
                $values[$field['name']] = has_filter('acf_the_content')
                    ? apply_filters('acf_the_content', $value)
                    : do_shortcode(shortcode_unautop(wpautop($value)));
            } elseif (is_array($value) && in_array($field['type'], ['group', 'clone'], true)) {
                $values[$field['name']] = self::format($value, self::sub_fields($field));
            } elseif (is_array($value) && in_array($field['type'], ['repeater', 'flexible_content'], true)) {
                $layouts = self::layouts($field);
                $values[$field['name']] = array_map(fn($row) => is_array($row)
                    ? self::format($row, $layouts[$row['acf_fc_layout'] ?? ''] ?? self::sub_fields($field))
                    : $row, $value);
            }
        }
        return $values;
    }

    /** update_field() writes meta and nothing else, so no date moves. */
    private function meta(string $kind, int $id, string $key): void
    {
        if (!self::is_active() || !did_action('init')) {
            return;
        }
        $type = get_object_subtype($kind, $id);
        if (isset(self::types()[$kind][$type]) && self::is_stored_under($key, $this->fields($kind, $type))) {
            do_action('cms_proxy_changed', $kind, $id);
        }
    }

    /** Nested values have keys such as `address_city` and `slides_0_title`. */
    private static function is_stored_under(string $key, array $fields): bool
    {
        foreach ($fields as $field) {
            $rest = strpos($key, "$field[name]_") === 0 ? substr($key, strlen($field['name']) + 1) : '';
            if ($key === $field['name']
                || ($field['type'] === 'clone' && self::is_stored_under($key, self::sub_fields($field)))
                || ($field['type'] === 'group' && self::is_stored_under($rest, self::sub_fields($field)))
                || (in_array($field['type'], ['repeater', 'flexible_content'], true) && preg_match('/^\d+_/', $rest))) {
                return true;
            }
        }
        return false;
    }

    /** A name that several groups use is described once, and not at all if they disagree on its type. */
    private static function describe(array $fields): array
    {
        $by_name = $described = [];
        foreach ($fields as $field) {
            $by_name[$field['name']][] = $field;
        }
        foreach ($by_name as $name => $namesakes) {
            $shapes = array_unique(array_map([self::class, 'shape'], $namesakes), SORT_REGULAR);
            if (count($shapes) === 1) {
                $described[] = ['name' => (string) $name] + $shapes[0] + self::details($shapes[0]['type'], $namesakes);
            }
        }
        return $described;
    }

    private static function shape(array $field): array
    {
        $many = $field['type'] === 'taxonomy'
            ? in_array($field['field_type'] ?? 'checkbox', ['checkbox', 'multi_select'], true)
            : !empty($field['multiple'])
                || in_array($field['type'], ['relationship', 'gallery', 'checkbox', 'repeater', 'flexible_content'], true);
        return ['type' => $field['type'] === 'clone' ? 'group' : $field['type'], 'many' => $many];
    }

    private static function details(string $type, array $namesakes): array
    {
        if (in_array($type, ['relationship', 'post_object', 'page_link', 'taxonomy'], true)) {
            $setting = $type === 'taxonomy' ? 'taxonomy' : 'post_type';
            $lists = array_map(fn($field) => array_diff((array) ($field[$setting] ?? []), ['', 'all']), $namesakes);
            return ['targets' => in_array([], $lists, true) ? [] : array_values(array_unique(array_merge(...$lists)))];
        }
        if (in_array($type, ['group', 'repeater'], true)) {
            return ['fields' => self::describe(array_merge(...array_map([self::class, 'sub_fields'], $namesakes)))];
        }
        if ($type === 'flexible_content') {
            $layouts = [];
            foreach ($namesakes as $field) {
                foreach (self::layouts($field) as $name => $fields) {
                    $layouts[$name] = array_merge($layouts[$name] ?? [], $fields);
                }
            }
            return ['layouts' => (object) array_map([self::class, 'describe'], $layouts)];
        }
        return [];
    }

    /** The fields that a row of this type may have in the REST API. */
    private function fields(string $kind, string $type): array
    {
        $key = get_current_blog_id() . " $kind $type";
        // Until WordPress has loaded, more groups may be registered.
        if (!isset($this->known_fields[$key]) || !did_action('wp_loaded')) {
            $fields = [];
            foreach (acf_get_field_groups() as $group) {
                if (!empty($group['show_in_rest']) && ($group['active'] ?? true) && self::may_apply($group, $kind, $type)) {
                    $own = self::with_values(acf_get_fields($group) ?: []);
                    $shown = apply_filters('acf/rest/get_fields', $own, ['type' => $kind, 'sub_type' => $type, 'id' => null], 'GET');
                    $fields = array_merge($fields, array_values((array) $shown));
                }
            }
            $this->known_fields[$key] = $fields;
        }
        return $this->known_fields[$key];
    }

    private static function may_apply(array $group, string $kind, string $type): bool
    {
        foreach ($group['location'] ?? [] as $rules) {
            if ($rules && !array_filter($rules, fn($rule) => self::rules_out($rule, $kind, $type))) {
                return true;
            }
        }
        return false;
    }

    private static function rules_out(array $rule, string $kind, string $type): bool
    {
        ['param' => $param, 'value' => $value] = $rule;
        $equals = ($rule['operator'] ?? '==') === '==';
        if ((self::RULE_KINDS[$param] ?? $kind) !== $kind) {
            return true;
        }
        switch ($param) {
            case 'post_type':
            case 'taxonomy':
                return in_array($value, [$type, 'all'], true) !== $equals;
            case 'attachment':
                return $type !== 'attachment';
            case 'post':
            case 'page':
            case 'page_parent':
                return $equals && get_post_type((int) $value) !== $type;
            case 'page_type':
                return $equals && in_array($value, ['front_page', 'posts_page'], true) && $type !== 'page';
            case 'page_template':
                return $equals && $type !== 'page' && !isset(wp_get_theme()->get_page_templates(null, $type)[$value]);
            default:
                return false;
        }
    }

    private static function with_values(array $fields): array
    {
        $kept = [];
        foreach ($fields as $field) {
            if ($field['type'] === 'clone' && ($field['display'] ?? '') === 'seamless') {
                $kept = array_merge($kept, self::sub_fields($field));
            } elseif (($field['name'] ?? '') !== '' && !in_array($field['type'], self::WITHOUT_VALUE, true)) {
                $kept[] = $field;
            }
        }
        return $kept;
    }

    private static function sub_fields(array $parent): array
    {
        return self::with_values(($parent['sub_fields'] ?? []) ?: []);
    }

    private static function layouts(array $field): array
    {
        return array_map([self::class, 'sub_fields'], array_column(($field['layouts'] ?? []) ?: [], null, 'name'));
    }

    private static function types(): array
    {
        $in_rest = ['show_in_rest' => true];
        return ['post' => get_post_types($in_rest), 'term' => get_taxonomies($in_rest), 'user' => ['user' => 'user']];
    }

    private static function is_active(): bool
    {
        return function_exists('acf_get_field_groups') && function_exists('acf_get_fields')
            && self::setting('rest_api_enabled') !== false;
    }

    private static function setting(string $name)
    {
        return function_exists('acf_get_setting') ? acf_get_setting($name) : null;
    }
}

add_action('cms_proxy_loaded', fn() => new Acf());
