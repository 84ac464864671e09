<?php
/**
 * The two requests that a page's script makes: for an offer, and to say that it was seen.
 *
 * They take no nonce, because a cached page would hold an expired one. Neither changes anything in the shop.
 */

namespace Shelfwise;

defined('ABSPATH') || exit;

function posted(string $name): string
{
    return is_string($_POST[$name] ?? null) ? wp_unslash($_POST[$name]) : '';
}

/** Return a category's name as Shelfwise has it, such as "Clothes > Shirts". */
function category_path(int $id): string
{
    $lineage = [...array_reverse(get_ancestors($id, 'product_cat', 'taxonomy')), $id];
    $names = array_map(fn ($each) => get_term_field('name', $each, 'product_cat', 'raw'), $lineage);
    $path = html_entity_decode(implode(' > ', array_filter($names, 'is_string')), ENT_QUOTES | ENT_HTML5, 'UTF-8');
    return mb_substr(trim(preg_replace('/\s+/u', ' ', $path)), 0, 200);
}

/** Return the body for /decide. */
function decision_request(array $listing): array
{
    $body = [
        'shelf' => $listing['shelf'] ?: setting('shelf'),
        'customer_id' => as_token(posted('visitor')),
        'max_items' => $listing['limit'],
        'fill' => true,
        'deferred' => true,
    ];
    $categories = [];
    if (!empty($listing['category'])) {
        $categories = [$listing['category'], ...(array) get_term_children($listing['category'], 'product_cat')];
    }
    if (!empty($listing['product']) && ($product = wc_get_product($listing['product']))) {
        $categories = $product->get_category_ids();
        $body['exclude'] = array_map('strval', $product->is_type('variable') ? $product->get_children() : [$product->get_id()]);
    }
    if ($categories) {
        $body['where'] = ['category' => array_map(__NAMESPACE__ . '\category_path', array_filter($categories, 'is_int'))];
    }
    return $body;
}

/**
 * Return the ids of the products to show, and whether they are exactly what was decided.
 *
 * A variation is shown as its product. Shelfwise must not learn from an offer whose items or prices the shop changed.
 */
function products_in(array $offers): array
{
    $ids = [];
    $is_as_decided = true;
    foreach ($offers as $offer) {
        $item = wc_get_product((int) $offer['item_id']);
        $product = $item && $item->get_parent_id() ? wc_get_product($item->get_parent_id()) : $item;
        if ($product && $product->get_status() === 'publish' && $product->is_visible() && $item->is_in_stock()) {
            $ids[$product->get_id()] = true;
            $is_as_decided = $is_as_decided && abs((float) $item->get_price('edit') - $offer['price']) < 1e-6;
        }
    }
    return [array_keys($ids), $is_as_decided && count($ids) === count($offers)];
}

add_action('wc_ajax_shelfwise_offer', function (): void {
    if (!hash_equals(signature_of(posted('listing')), posted('signature'))) {
        wp_send_json([], 403);
    }
    $listing = json_decode(base64_decode(posted('listing')), true);
    $decision = request_for_visitor('decide', decision_request($listing));
    [$ids, $is_as_decided] = products_in($decision['offers'] ?? []);
    if (!$ids) {
        wp_send_json([]);
    }
    // The tiles' links to the cart are built from the address of the page that shows them.
    $_SERVER['REQUEST_URI'] = wp_make_link_relative(wp_validate_redirect(posted('page'), home_url('/')));
    wp_send_json([
        'html' => product_tiles(['ids' => implode(',', $ids), 'orderby' => 'post__in', 'columns' => $listing['columns'], 'cache' => false]),
        'decision' => $is_as_decided ? $decision['decision_id'] : null,
    ]);
});

add_action('wc_ajax_shelfwise_seen', function (): void {
    request_for_visitor('seen', ['decision_id' => posted('decision')]);
    wp_send_json([]);
});
