<?php
/**
 * The block, the shortcode and the related products.
 *
 * A page holds the shop's own choice of products and nothing personal, so it can be cached. Its script then asks for
 * Shelfwise's choice.
 */

namespace Shelfwise;

use WC_AJAX;
use WC_Shortcode_Products;

defined('ABSPATH') || exit;

const MOST_ITEMS = 24;
const RELATED_TEMPLATE = 'single-product/related.php';

/** Return the shop's usual tiles for the products that the attributes of [products] select. */
function product_tiles(array $attributes): string
{
    return (new WC_Shortcode_Products($attributes))->get_content();
}

/** Sign a listing's description, so that a visitor cannot ask for another shelf or other products. */
function signature_of(string $listing): string
{
    return hash_hmac('sha256', "shelfwise $listing", wp_salt());
}

/** Return the opening tag of the element whose list of products the script replaces. */
function opening_tag(array $listing, string $class = ''): string
{
    if (!setting('address')) {
        return sprintf('<div class="%s">', esc_attr($class));
    }
    $encoded = base64_encode(wp_json_encode($listing));
    return sprintf(
        '<div class="%s" data-shelfwise="%s" data-signature="%s">',
        esc_attr($class),
        esc_attr($encoded),
        esc_attr(signature_of($encoded))
    );
}

/** Render [shelfwise limit="4" columns="4" category="slug" shelf="name"], or the block with those attributes. */
function render_listing($attributes): string
{
    $given = shortcode_atts(['limit' => 4, 'columns' => 4, 'category' => '', 'shelf' => ''], $attributes, 'shelfwise');
    $layout = ['limit' => min(max((int) $given['limit'], 1), MOST_ITEMS), 'columns' => min(max((int) $given['columns'], 1), 8)];
    $own = product_tiles($layout + ['category' => $given['category'], 'orderby' => 'popularity']);
    $term = $given['category'] ? get_term_by('slug', $given['category'], 'product_cat') : null;
    if ($term === false) {
        return $own;
    }
    return opening_tag($layout + ['shelf' => $given['shelf'], 'category' => $term ? $term->term_id : 0]) . $own . '</div>';
}

function related_listing(int $limit, int $columns): array
{
    return [
        'limit' => min(max($limit, 1), MOST_ITEMS),
        'columns' => max($columns, 1),
        'shelf' => setting('related_shelf'),
        'product' => get_queried_object_id(),
    ];
}

function chooses_related(): bool
{
    return setting('chooses_related') && is_product();
}

add_action('woocommerce_init', function (): void {
    $assets = plugin_dir_url(PLUGIN_FILE) . 'assets';
    $version = get_file_data(PLUGIN_FILE, ['Version'])[0];
    wp_register_script('shelfwise', "$assets/listings.js", [], $version, ['in_footer' => true]);
    wp_register_script('shelfwise-block', "$assets/block.js", ['wp-blocks', 'wp-block-editor', 'wp-components', 'wp-element', 'wp-server-side-render'], $version);
    wp_register_style('shelfwise-block', "$assets/block.css", [], $version);
    add_shortcode('shelfwise', __NAMESPACE__ . '\render_listing');
    register_block_type('shelfwise/products', [
        'api_version' => 3,
        'title' => __('Shelfwise products', 'shelfwise'),
        'category' => 'woocommerce',
        'icon' => 'grid-view',
        'attributes' => [
            'limit' => ['type' => 'number', 'default' => 4],
            'columns' => ['type' => 'number', 'default' => 4],
            'category' => ['type' => 'string', 'default' => ''],
            'shelf' => ['type' => 'string', 'default' => ''],
        ],
        'editor_script_handles' => ['shelfwise-block'],
        'editor_style_handles' => ['shelfwise-block'],
        'render_callback' => __NAMESPACE__ . '\render_listing',
    ]);

    // Every page has the script, since a visitor may withdraw consent on any of them.
    add_action('wp_enqueue_scripts', function (): void {
        if (setting('address')) {
            wp_enqueue_script('shelfwise');
            wp_localize_script('shelfwise', 'shelfwiseSettings', [
                'endpoint' => WC_AJAX::get_endpoint('%%endpoint%%'),
                'needsConsent' => setting('needs_consent'),
                'cookie' => VISITOR_COOKIE,
                'consentCategory' => CONSENT_CATEGORY,
            ]);
        }
    });

    // A classic theme shows related products by a template.
    add_action('woocommerce_before_template_part', function ($name, $path, $located, $arguments): void {
        if ($name === RELATED_TEMPLATE && chooses_related()) {
            echo opening_tag(related_listing((int) ($arguments['posts_per_page'] ?? 4), (int) ($arguments['columns'] ?? 4)));
        }
    }, 10, 4);
    add_action('woocommerce_after_template_part', function ($name): void {
        if ($name === RELATED_TEMPLATE && chooses_related()) {
            echo '</div>';
        }
    });

    // A block theme shows them by one of two blocks.
    add_filter('render_block', function ($content, $block) {
        $is_related = $block['blockName'] === 'woocommerce/related-products'
            || ($block['attrs']['collection'] ?? '') === 'woocommerce/product-collection/related';
        if (!$is_related || !$content || !chooses_related()) {
            return $content;
        }
        $attributes = $block['attrs'];
        $listing = related_listing((int) ($attributes['query']['perPage'] ?? 4), (int) ($attributes['displayLayout']['columns'] ?? 4));
        return opening_tag($listing, isset($attributes['align']) ? 'align' . $attributes['align'] : '') . $content . '</div>';
    }, 10, 2);
});
