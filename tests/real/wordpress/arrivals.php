<?php
// Notes each native call as PHP and WordPress have read it, with the rows that it wrote.
if (($_GET['cms_proxy'] ?? null) !== '1') {
    $arrival = ['script' => $_SERVER['SCRIPT_NAME'], 'query' => $_GET, 'writes' => []];
    add_filter('query', function ($sql) use (&$arrival) {
        // WordPress notes when an application password was last used, and caches in options.
        if (preg_match('/^\s*(insert|update|delete|replace)\b(?!.*(_application_passwords|_transient_))/is', $sql)) {
            $arrival['writes'][] = $sql;
        }
        return $sql;
    });
    add_filter('rest_pre_dispatch', function ($result, $_, $request) use (&$arrival) {
        $arrival += ['method' => $request->get_method(), 'route' => $request->get_route(), 'user' => get_current_user_id()];
        return $result;
    }, 10, 3);
    // Before the body is sent, so that the line is there when the proxy answers.
    ob_start();
    add_action('shutdown', function () use (&$arrival) {
        $line = json_encode($arrival, JSON_INVALID_UTF8_SUBSTITUTE);
        file_put_contents(ABSPATH . 'arrivals.jsonl', "$line\n", FILE_APPEND | LOCK_EX);
    }, 0);
}
