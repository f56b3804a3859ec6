<?php
/**
 * Plugin Name: cms-proxy webhook
 * Description: Tells cms-proxy what has changed, in one POST at the end of each request that wrote.
 * Requires at least: 5.9
 * Requires PHP: 7.4
 *
 * Put this file and those beside it in wp-content/mu-plugins/, and these lines in wp-config.php:
 *
 *     define('CMS_PROXY_WEBHOOK_URL', 'https://proxy.example.com/webhooks/blog'); // or an array
 *     define('CMS_PROXY_WEBHOOK_SECRET', 'the webhook_secret of the source');
 *
 * It sends ids and statuses, and never content. README.md has the rest, multisite included.
 * Some sites install this file alone, so it holds all that a webhook needs.
 */

namespace CmsProxy;

defined('ABSPATH') || exit;

/** Listen to an action or a filter, with no way to break or alter the save that fired it. */
function on(string $hook, callable $listener, int $priority = 10): void
{
    add_filter($hook, function (...$arguments) use ($hook, $listener) {
        try {
            $listener(...$arguments);
        } catch (\Throwable $error) {
            error_log("cms-proxy failed in $hook: $error");
            Webhook::note(['kind' => 'site']); // what changed is not known
        }
        return $arguments[0] ?? null;
    }, $priority, PHP_INT_MAX);
}

function on_option(callable $listener): void
{
    foreach (['added_option', 'updated_option', 'deleted_option'] as $hook) {
        on($hook, fn($name) => $listener((string) $name));
    }
}

/** Notes what changes on each site, and sends it when the request ends. */
final class Webhook
{
    /** Of one type. More than this are sent as a change of the whole type. */
    public const MAX_NAMED = 500;
    /** Settings that change the address, the text or the dates of every post. */
    private const SITE_OPTIONS = ['home', 'siteurl', 'permalink_structure', 'category_base', 'tag_base',
        'show_on_front', 'page_on_front', 'stylesheet', 'active_plugins', 'timezone_string', 'gmt_offset'];

    /** Both by the id of the site. */
    private static array $changes = [];
    private array $counts = [];
    private static int $requested_site;

    public function __construct()
    {
        self::$requested_site = get_current_blog_id();
        // Before a write as well as after it, so that the status it had is known.
        foreach (['pre_post_update', 'wp_after_insert_post', 'before_delete_post', 'set_object_terms',
            'deleted_term_relationships', 'add_attachment', 'edit_attachment', 'delete_attachment',
            'post_stuck', 'post_unstuck'] as $hook) {
            on($hook, fn($id) => $this->post($id));
        }
        on('post_updated', [$this, 'post_updated']);
        on('transition_post_status', [$this, 'status_changed']);
        on('before_delete_post', [$this, 'post_deleting']);

        foreach (['created_term', 'edited_term', 'delete_term'] as $hook) {
            on($hook, fn($id, $_, $taxonomy) => $this->term($id, $taxonomy));
        }
        on('edit_terms', [$this, 'term_moving']);
        on('pre_delete_term', [$this, 'term_moving']);
        on('wp_update_term_data', [$this, 'term_renaming'], 100);
        on('edit_term_taxonomy', [$this, 'term_recounting']);

        on('profile_update', [$this, 'profile']);
        on('add_user_to_blog', [$this, 'user']);
        // The user's posts are given to another by a query that fires no hook.
        on('deleted_user', fn($id, $heir) => $heir ? $this->site() : $this->user($id));
        on('remove_user_from_blog', fn($id, $_, $heir = 0) => $heir ? $this->site() : $this->user($id));

        foreach (['added', 'updated', 'deleted'] as $verb) {
            foreach (['post', 'term', 'user'] as $kind) {
                on("{$verb}_{$kind}_meta", fn($_, $id, $key) => $this->meta($kind, $id, $key));
            }
        }
        on_option(fn($name) => in_array($name, self::SITE_OPTIONS, true) && $this->site());
        on('cms_proxy_changed', [$this, 'changed']);
        on('shutdown', [$this, 'send'], PHP_INT_MAX);
        on('cms_proxy_webhook_retry', [Receiver::class, 'retry_due']);
        add_filter('cms_proxy_about', fn($about) => ['sends_webhooks' => (bool) self::receivers()]
            + array_merge_recursive($about, ['parts' => ['webhook']]));
    }

    /** What other files, and a site's own code, report. */
    public function changed($kind, $id = null): void
    {
        if (in_array($kind, ['comment', 'menu', 'settings'], true)) {
            self::note(['kind' => $kind] + ($id ? ['id' => is_numeric($id) ? (int) $id : $id] : []));
        } elseif ($kind === 'site' || $id === null) {
            $this->site();
        } elseif ($kind === 'post') {
            $this->post($id);
        } elseif ($kind === 'term' && ($term = get_term($id)) instanceof \WP_Term) {
            $this->term($id, $term->taxonomy);
        } elseif ($kind === 'user') {
            $this->profile($id);
        } elseif ($kind === 'author') {
            self::note_for_user(['kind' => 'author', 'id' => (int) $id]);
        }
    }

    public function post($id, array $was = []): void
    {
        $post = $id ? get_post($id) : null;
        if (!$post || !self::is_in_rest($post)) {
            return;
        }
        if ($post->post_type === 'attachment') {
            self::note(['kind' => 'media', 'id' => $post->ID]);
        } elseif ($post->post_type === 'wp_block') {
            $this->site(); // a reusable block may be part of any post
        } else {
            self::note(['kind' => 'post', 'type' => $post->post_type, 'id' => $post->ID, 'was' => [...$was, self::status($post)]]);
        }
    }

    public function post_updated($id, $after, $before): void
    {
        if ($after->post_author !== $before->post_author && $before->post_status === 'publish') {
            $this->user($before->post_author);
            $this->user($after->post_author);
        }
        if ([$after->post_name, $after->post_parent] !== [$before->post_name, $before->post_parent]) {
            $this->descendants($after);
        }
    }

    /** WordPress lists only the users who have published something. */
    public function status_changed($new, $old, $post): void
    {
        if ($new !== $old && in_array('publish', [$new, $old], true) && self::is_in_rest($post)) {
            // A scheduled post goes live with no earlier hook.
            $this->post($post->ID, $old === 'future' ? [$old] : []);
            $this->user($post->post_author);
            $this->files_of($post);
        }
    }

    public function post_deleting($id, $post): void
    {
        if (self::is_in_rest($post)) {
            $this->status_changed('deleted', $post->post_status, $post);
            $this->descendants($post);
            $this->files_of($post);
        }
    }

    public function term($id, $taxonomy): void
    {
        if (!empty(get_taxonomy($taxonomy)->show_in_rest)) {
            self::note(['kind' => 'term', 'type' => $taxonomy, 'id' => (int) $id]);
        }
    }

    /** A term's slug is in the links of the terms below it, and may be in those of its posts. */
    public function term_moving($id, $taxonomy): void
    {
        if (strpos((string) get_option('permalink_structure'), "%$taxonomy%") !== false) {
            $this->site();
        }
        foreach (is_taxonomy_hierarchical($taxonomy) ? get_term_children($id, $taxonomy) : [] as $child) {
            $this->term($child, $taxonomy);
        }
    }

    /** A post lists its terms in the order of their names. */
    public function term_renaming(array $data, $id, $taxonomy): void
    {
        if ($data['name'] !== get_term($id, $taxonomy)->name) {
            $posts = get_objects_in_term($id, $taxonomy);
            count($posts) > self::MAX_NAMED ? $this->site() : array_map([$this, 'post'], $posts);
        }
    }

    /** WordPress counts a term's posts again on every save, mostly to the same result. */
    public function term_recounting($term_taxonomy_id): void
    {
        $this->counts[get_current_blog_id()][$term_taxonomy_id] ??= self::count_of($term_taxonomy_id);
    }

    public function user($id): void
    {
        if ($id) {
            self::note(['kind' => 'user', 'type' => 'user', 'id' => (int) $id]);
        }
    }

    public function profile($id): void
    {
        self::note_for_user(['kind' => 'user', 'type' => 'user', 'id' => (int) $id]);
    }

    public function site(): void
    {
        self::note(['kind' => 'site']);
    }

    public function send(): void
    {
        foreach ($this->counts as $site => $counts) {
            self::on_site($site, function () use ($counts) {
                foreach (array_filter($counts) as $term_taxonomy_id => $before) {
                    if ($before !== self::count_of($term_taxonomy_id)) {
                        $this->term($before['term_id'], $before['taxonomy']);
                    }
                }
            });
        }
        $deliveries = [];
        foreach (self::$changes as $site => $changes) {
            foreach (self::receivers($site) as $receiver) {
                $deliveries[] = [$site, $receiver, $changes];
            }
        }
        self::$changes = $this->counts = [];
        if ($deliveries) {
            Receiver::deliver_all($deliveries);
        }
    }

    /** @return Receiver[] by URL */
    public static function receivers(?int $site = null): array
    {
        $site ??= get_current_blog_id();
        $own = defined('CMS_PROXY_WEBHOOKS') ? CMS_PROXY_WEBHOOKS[$site] ?? null : null;
        $site_of_constants = defined('CMS_PROXY_WEBHOOKS') ? get_main_site_id() : self::$requested_site;
        if (!$own && $site === $site_of_constants && defined('CMS_PROXY_WEBHOOK_URL') && defined('CMS_PROXY_WEBHOOK_SECRET')) {
            $own = ['url' => CMS_PROXY_WEBHOOK_URL, 'secret' => CMS_PROXY_WEBHOOK_SECRET];
        }
        $urls = isset($own['url'], $own['secret']) ? array_filter((array) $own['url']) : [];
        return array_map(fn($url) => new Receiver($url, $own['secret']), array_combine($urls, $urls));
    }

    public static function on_site(int $site, callable $work)
    {
        $switched = $site !== get_current_blog_id() && switch_to_blog($site);
        try {
            return $work();
        } finally {
            $switched && restore_current_blog();
        }
    }

    public static function note(array $change, ?int $site = null): void
    {
        $site ??= get_current_blog_id();
        self::$changes[$site] ??= [];
        self::add(self::$changes[$site], $change);
    }

    /** Changes are kept by type and then by id, with 0 for the whole type. */
    public static function add(array &$changes, array $change): void
    {
        $type = $change['kind'] . ' ' . ($change['type'] ?? '');
        $id = $change['id'] ?? 0;
        if ($id && !isset($changes[$type][$id]) && count($changes[$type] ?? []) >= self::MAX_NAMED) {
            $has_a_type = !in_array($change['kind'], ['media', 'author'], true);
            self::add($changes, $has_a_type ? array_intersect_key($change, ['kind' => 1, 'type' => 1]) : ['kind' => 'site']);
            return;
        }
        if (isset($change['was'])) {
            $change['was'] = array_values(array_unique([...$changes[$type][$id]['was'] ?? [], ...$change['was']]));
        }
        $changes[$type][$id] = $change;
    }

    /** The sites of a network share their users. */
    private static function note_for_user(array $change): void
    {
        $user = $change['id'];
        $sites = is_multisite() && defined('CMS_PROXY_WEBHOOKS') ? array_keys(CMS_PROXY_WEBHOOKS) : [];
        foreach ($user ? array_unique([get_main_site_id(), self::$requested_site, get_current_blog_id(), ...$sites]) : [] as $site) {
            if ($site === get_current_blog_id() || is_user_member_of_blog($user, $site) || is_super_admin($user)) {
                self::note($change, $site);
            }
        }
    }

    /** A file is as public as the post that it was uploaded to. */
    private function files_of($post): void
    {
        $files = get_children(['post_parent' => $post->ID, 'post_type' => 'attachment', 'fields' => 'ids']);
        array_map([$this, 'post'], $files);
    }

    /** A page's slug is in the links of the pages below it. */
    private function descendants($post): void
    {
        if (self::is_in_rest($post) && is_post_type_hierarchical($post->post_type)
            && get_children(['post_parent' => $post->ID, 'post_type' => $post->post_type, 'numberposts' => 1])) {
            self::note(['kind' => 'post', 'type' => $post->post_type]);
        }
    }

    private function meta(string $kind, $id, $key): void
    {
        if (!$id) {
            is_protected_meta($key, $kind) || $this->site(); // deleted from all that had it
        } elseif ($kind === 'post' && self::is_shown('post', (string) get_post_type($id), $key)) {
            $this->post($id);
        } elseif ($kind === 'term' && ($term = get_term($id)) instanceof \WP_Term) {
            $this->term($id, $term->taxonomy);
        } elseif ($kind === 'user' && ($key === 'description' || self::is_shown('user', 'user', $key))) {
            $this->profile($id);
        }
    }

    /** Most meta is bookkeeping, such as edit locks, sessions and view counters. */
    private static function is_shown(string $kind, string $type, $key): bool
    {
        $registered = get_registered_meta_keys($kind, $type) + get_registered_meta_keys($kind);
        return !empty($registered[$key]['show_in_rest']) || in_array($key, ['_thumbnail_id', '_wp_page_template',
            '_wp_attached_file', '_wp_attachment_metadata', '_wp_attachment_image_alt'], true);
    }

    private static function is_in_rest($post): bool
    {
        $type = get_post_type_object($post->post_type);
        // switch_to_blog does not register the other site's types.
        return $type ? (bool) $type->show_in_rest : get_current_blog_id() !== self::$requested_site;
    }

    private static function count_of($term_taxonomy_id): ?array
    {
        global $wpdb;
        $query = "SELECT term_id, taxonomy, count FROM $wpdb->term_taxonomy WHERE term_taxonomy_id = %d";
        return $wpdb->get_row($wpdb->prepare($query, $term_taxonomy_id), ARRAY_A);
    }

    public static function status($post): string
    {
        return !$post ? 'deleted' : ($post->post_password !== '' ? 'protected' : $post->post_status);
    }
}

/** One webhook URL of one site, and the changes that it has not confirmed yet. */
final class Receiver
{
    /** For all URLs together, as an editor may be waiting. */
    private const WAIT_SECONDS = 0.4;
    private const PATIENT_SECONDS = 3;
    private const RETRY_SECONDS = [30, 120, 600];
    private const EXTRAS = ['comment', 'menu', 'settings', 'author'];

    private string $url;
    private string $secret;
    private string $option;

    public function __construct(string $url, string $secret)
    {
        [$this->url, $this->secret, $this->option] = [$url, $secret, 'cms_proxy_unsent_' . md5($url)];
    }

    /** Each delivery is a site's id, a receiver and the changes. */
    public static function deliver_all(array $deliveries): void
    {
        $nobody_waits = self::finish_request() || wp_doing_cron();
        $wait = defined('CMS_PROXY_WEBHOOK_WAIT') ? (float) CMS_PROXY_WEBHOOK_WAIT : self::WAIT_SECONDS;
        $late = [];
        foreach ($deliveries as $index => [$site, $receiver, $changes]) {
            $began = microtime(true);
            $share = $nobody_waits ? $wait : $wait / (count($deliveries) - $index);
            if (Webhook::on_site($site, fn() => $receiver->deliver($changes, $share))) {
                $late[] = [$site, $receiver];
            }
            $wait -= $nobody_waits ? 0 : min($share, microtime(true) - $began);
        }
        foreach ($nobody_waits ? $late : [] as [$site, $receiver]) {
            Webhook::on_site($site, [$receiver, 'retry']);
        }
    }

    /** Earlier releases scheduled each failed body by itself. */
    public static function retry_due($url, $body = null): void
    {
        $receiver = Webhook::receivers()[$url] ?? null;
        if (!$receiver) {
            delete_option((new self($url, ''))->option);
            return;
        }
        if ($body) {
            $receiver->keep([json_decode($body, true)['changes']], false);
        }
        $receiver->retry();
    }

    public function retry(): void
    {
        [$stored, $unsent] = $this->unsent();
        if (!$stored) {
            return;
        }
        $outcome = $this->post($unsent['changes'], self::PATIENT_SECONDS, true);
        if ($outcome !== 'confirmed') {
            $this->keep([], $outcome === 'silent', 1);
        } elseif (!$this->replace($stored, null)) {
            $this->keep([], false); // more came meanwhile
        }
    }

    /** Whether it has just stopped answering in time. A silent one is sent to, but not waited for. */
    private function deliver(array $changes, float $seconds): bool
    {
        [$stored, $unsent] = $this->unsent();
        $answers = !$unsent['silent'];
        $outcome = $this->post($answers ? self::merged($unsent['changes'], $changes) : $changes, $seconds, $answers);
        if ($outcome !== 'confirmed') {
            $this->keep($changes, $outcome === 'silent');
        } elseif ($stored && $answers) {
            $this->replace($stored, null);
        }
        return $answers && $outcome === 'silent';
    }

    /** "confirmed", "refused" or "silent". */
    private function post(array $changes, float $seconds, bool $await_answer): string
    {
        // WordPress rounds cURL's timeout up to a second, and waits even with `blocking` off.
        $hurry = function ($curl) use ($seconds, $await_answer) {
            curl_setopt_array($curl, [CURLOPT_NOSIGNAL => true, CURLOPT_TIMEOUT_MS => max(1, (int) ($seconds * 1000)),
                CURLOPT_NOPROGRESS => $await_answer,
                CURLOPT_PROGRESSFUNCTION => fn($_, $__, $___, $size, $sent) => (int) ($size && $sent >= $size)]);
        };
        add_action('http_api_curl', $hurry, PHP_INT_MAX);
        $began = microtime(true);
        try {
            // Not wp_safe_remote_post, which refuses a proxy on a private network.
            $reply = wp_remote_post($this->url, [
                'timeout' => $seconds,
                'blocking' => $await_answer,
                'redirection' => 0,
                'headers' => ['Content-Type' => 'application/json', 'X-Webhook-Secret' => $this->secret],
                'body' => self::body($changes),
            ]);
        } catch (\Throwable $error) {
            $reply = new \WP_Error('exception', $error->getMessage());
        }
        remove_action('http_api_curl', $hurry, PHP_INT_MAX);
        $status = (int) wp_remote_retrieve_response_code($reply);
        if (intdiv($status, 100) === 2) {
            return 'confirmed';
        }
        if ($await_answer) {
            error_log("cms-proxy webhook to $this->url failed: " . (is_wp_error($reply) ? $reply->get_error_message() : $status));
        }
        return !$await_answer || microtime(true) - $began > $seconds * 0.9 ? 'silent' : 'refused';
    }

    /** Statuses are read now, so that a late delivery cannot withdraw a post that is back. */
    private static function body(array $changes): string
    {
        $body = ['sender' => 'cms-proxy-webhook', 'changes' => []];
        // The URL may be another site's, where the same id is another post. With no status, the proxy asks.
        $is_own_url = is_main_site() || defined('CMS_PROXY_WEBHOOKS');
        foreach (array_merge(...array_map('array_values', array_values($changes))) as $change) {
            $status = $is_own_url && isset($change['was']) ? ['status' => Webhook::status(get_post($change['id']))] : [];
            $body[in_array($change['kind'], self::EXTRAS, true) ? 'extras' : 'changes'][] = $status + $change;
        }
        return wp_json_encode($body);
    }

    /** One row and one cron event for a URL, however many saves fail. */
    private function keep(array $changes, bool $silent, int $failed_retries = 0): void
    {
        $tries = 0;
        do {
            [$stored, $unsent] = $this->unsent();
            $retries = $unsent['retries'] + $failed_retries;
            $next = wp_json_encode(['changes' => self::merged($unsent['changes'], $changes), 'silent' => $silent,
                'retries' => $retries, 'version' => uniqid('', true)]);
        } while (!$this->replace($stored, $next) && ++$tries < 50);
        wp_cache_delete('alloptions', 'options'); // the event may have run since this request began
        if (!wp_next_scheduled('cms_proxy_webhook_retry', [$this->url])) {
            $delay = self::RETRY_SECONDS[min($retries, count(self::RETRY_SECONDS) - 1)];
            wp_schedule_single_event(time() + $delay, 'cms_proxy_webhook_retry', [$this->url]);
        }
    }

    /** The row as it is stored, and what it says. */
    private function unsent(): array
    {
        global $wpdb;
        $stored = $wpdb->get_var($wpdb->prepare("SELECT option_value FROM $wpdb->options WHERE option_name = %s", $this->option));
        return [$stored, json_decode((string) $stored, true) ?: ['changes' => [], 'silent' => false, 'retries' => 0]];
    }

    /** Only if the row is still as it was read: update_option would let one save overwrite another's. */
    private function replace(?string $stored, ?string $next): bool
    {
        global $wpdb;
        if ($stored === null) {
            $query = "INSERT IGNORE INTO $wpdb->options (option_name, option_value, autoload) VALUES (%s, %s, 'no')";
            return (bool) $wpdb->query($wpdb->prepare($query, $this->option, $next));
        }
        $row = ['option_name' => $this->option, 'option_value' => $stored];
        return (bool) ($next === null ? $wpdb->delete($wpdb->options, $row) : $wpdb->update($wpdb->options, ['option_value' => $next], $row));
    }

    private static function merged(array $changes, array $more): array
    {
        foreach ($more as $of_one_type) {
            foreach ($of_one_type as $change) {
                Webhook::add($changes, $change);
            }
        }
        return $changes;
    }

    /** Let the browser have its answer, where the server can. */
    private static function finish_request(): bool
    {
        ignore_user_abort(true);
        foreach (array_filter(['fastcgi_finish_request', 'litespeed_finish_request'], 'function_exists') as $finish) {
            function_exists('session_write_close') && session_write_close(); // or the editor's next request waits
            $finish();
            return true;
        }
        return false;
    }
}

new Webhook();
foreach (preg_grep('/^cms-proxy-[a-z-]+\.php$/', scandir(__DIR__)) as $cms_proxy_file) {
    if (strpos($cms_proxy_file, 'cms-proxy-webhook') !== 0) { // a spare copy would declare all this again
        require_once __DIR__ . "/$cms_proxy_file";
    }
}
// Files that need this one start here, whichever was loaded first.
do_action('cms_proxy_loaded');
