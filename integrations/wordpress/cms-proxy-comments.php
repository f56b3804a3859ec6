<?php
/** Reports the comments that the public can read, or could until now. Spam costs the proxy nothing. */

namespace CmsProxy;

defined('ABSPATH') || exit;

final class CommentChanges
{
    public function __construct()
    {
        // Only clean_comment_cache names the replies that move up when their parent is deleted.
        foreach (['wp_insert_comment', 'edit_comment', 'clean_comment_cache', 'delete_comment'] as $hook) {
            on($hook, fn($id) => $this->comment(get_comment($id)));
        }
        // Before an edit, which may give it another type.
        on('wp_update_comment_data', fn($_, $before) => $this->comment(get_comment($before['comment_ID'])));
        on('transition_comment_status', fn($new, $old, $comment) => $old === 'approved' && $this->comment($comment, true));
        foreach (['added_comment_meta', 'updated_comment_meta', 'deleted_comment_meta'] as $hook) {
            on($hook, fn($_, $id, $key) =>
                $id && !empty(get_registered_meta_keys('comment')[$key]['show_in_rest']) && $this->comment(get_comment($id)));
        }
        on('transition_post_status', fn($new, $old, $post) =>
            ($new === 'publish') !== ($old === 'publish') && $this->comments_of($post->ID));
        on('post_updated', [$this, 'post_updated']);
        // Comments come back from the trash after their post does.
        on('untrashed_post_comments', fn($id) => get_post_status($id) === 'publish' && $this->comments_of($id));
    }

    /** Pingbacks, and the notes that shops keep as comments, are not served. */
    public function comment(?\WP_Comment $comment, bool $was_approved = false): void
    {
        if ($comment && ($was_approved || $comment->comment_approved === '1') && get_comment_type($comment) === 'comment') {
            do_action('cms_proxy_changed', 'comment', $comment->comment_ID);
        }
    }

    /** A comment's link starts with its post's. */
    public function post_updated($id, $after, $before): void
    {
        $shown = fn($post) => [$post->post_password === '', $post->post_name, $post->post_parent, $post->post_date];
        if ($after->post_status === 'publish' && $shown($after) !== $shown($before)) {
            $this->comments_of($id);
        }
    }

    private function comments_of($post_id): void
    {
        global $wpdb;
        // One more than a webhook names, which makes it a change of all comments.
        $query = "SELECT comment_ID FROM $wpdb->comments WHERE comment_post_ID = %d AND comment_approved = '1' LIMIT %d";
        foreach ($wpdb->get_col($wpdb->prepare($query, $post_id, Webhook::MAX_NAMED + 1)) as $id) {
            do_action('cms_proxy_changed', 'comment', $id);
        }
    }
}

add_action('cms_proxy_loaded', fn() => new CommentChanges());
