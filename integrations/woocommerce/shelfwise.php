<?php
/**
 * Plugin Name: Shelfwise
 * Description: Lets your Shelfwise server choose which products a page shows, and ties orders to the visitors who saw them.
 * Version: 0.1.0
 * Requires at least: 6.5
 * Requires PHP: 7.4
 * Requires Plugins: woocommerce
 * Update URI: false
 * Text Domain: shelfwise
 */

namespace Shelfwise;

use Automattic\WooCommerce\Utilities\FeaturesUtil;

defined('ABSPATH') || exit;

const PLUGIN_FILE = __FILE__;

require_once __DIR__ . '/includes/settings.php';
require_once __DIR__ . '/includes/client.php';
require_once __DIR__ . '/includes/listings.php';
require_once __DIR__ . '/includes/offers.php';
require_once __DIR__ . '/includes/visitors.php';

add_action('before_woocommerce_init', function (): void {
    FeaturesUtil::declare_compatibility('custom_order_tables', PLUGIN_FILE);
    FeaturesUtil::declare_compatibility('cart_checkout_blocks', PLUGIN_FILE);
});

// This tells the WP Consent API that the plug-in follows it.
add_filter('wp_consent_api_registered_' . plugin_basename(PLUGIN_FILE), '__return_true');
