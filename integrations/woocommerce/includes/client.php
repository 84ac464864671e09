<?php
/** Calls to Shelfwise. They are made from this server alone, so no visitor learns the key. */

namespace Shelfwise;

use WP_Error;

defined('ABSPATH') || exit;

const DOWN_TRANSIENT = 'shelfwise_is_down';
const TIMEOUT_SECONDS = 1.5;
const REST_SECONDS = 20;

/** Post to a storefront route, and return its answer or a WP_Error. */
function request(string $route, array $body, float $timeout)
{
    $response = wp_remote_post(setting('address') . "/$route", [
        'timeout' => $timeout,
        'redirection' => 0,
        'headers' => ['Content-Type' => 'application/json', 'Authorization' => 'Bearer ' . setting('key')],
        'body' => wp_json_encode($body),
    ]);
    if (is_wp_error($response)) {
        return new WP_Error('down', __('Shelfwise cannot be reached: ', 'shelfwise') . $response->get_error_message());
    }
    $status = wp_remote_retrieve_response_code($response);
    $answer = json_decode(wp_remote_retrieve_body($response), true);
    if ($status === 200 && is_array($answer)) {
        return $answer;
    }
    $detail = is_string($answer['detail'] ?? null) ? $answer['detail'] : "HTTP $status";
    return new WP_Error($status >= 500 ? 'down' : 'refused', __('Shelfwise refused: ', 'shelfwise') . $detail);
}

/**
 * Make a request for a visitor, and return null if it fails.
 *
 * Once Shelfwise is found to be slow or down, it is not called for a while. Waiting visitors would otherwise take up
 * all of the shop's PHP processes.
 */
function request_for_visitor(string $route, array $body): ?array
{
    if (!setting('address') || get_transient(DOWN_TRANSIENT)) {
        return null;
    }
    $answer = request($route, $body, TIMEOUT_SECONDS);
    if (is_wp_error($answer) && $answer->get_error_code() === 'down') {
        set_transient(DOWN_TRANSIENT, 1, REST_SECONDS);
    }
    return is_wp_error($answer) ? null : $answer;
}
