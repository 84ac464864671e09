<?php
/** Tying an order to the visitor who placed it. The script sets the cookie, and only with any consent that is needed. */

namespace Shelfwise;

use WC_Order;

defined('ABSPATH') || exit;

const VISITOR_COOKIE = 'shelfwise_visitor';
const CONSENT_CATEGORY = 'marketing';

/** Return the text if it has the form of a visitor's id, or else null. */
function as_token($text): ?string
{
    return is_string($text) && preg_match('/\A[0-9a-f]{32}\z/', $text) ? $text : null;
}

function note_visitor(WC_Order $order): void
{
    if ($visitor = as_token($_COOKIE[VISITOR_COOKIE] ?? null)) {
        $order->update_meta_data('_shelfwise_visitor', $visitor);
    }
}

// The first is for the classic checkout, and the second for the checkout block. Each saves the order afterwards.
add_action('woocommerce_checkout_create_order', __NAMESPACE__ . '\note_visitor');
add_action('woocommerce_store_api_checkout_update_order_meta', __NAMESPACE__ . '\note_visitor');
