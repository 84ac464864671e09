<?php
/** The plug-in's settings, and their page under Settings. */

namespace Shelfwise;

defined('ABSPATH') || exit;

const OPTION = 'shelfwise';
const DEFAULTS = [
    'address' => '',
    'key' => '',
    'shelf' => 'default',
    'chooses_related' => false,
    'related_shelf' => '',
    'needs_consent' => false,
];

/** Return one setting. The constant SHELFWISE_API_KEY replaces the stored key. */
function setting(string $name)
{
    if ($name === 'key' && defined('SHELFWISE_API_KEY')) {
        return SHELFWISE_API_KEY;
    }
    return wp_parse_args(get_option(OPTION), DEFAULTS)[$name];
}

/** Check what the form sent. A blank key keeps the stored one, unless the address has changed. */
function sanitize_settings($given): array
{
    $given = wp_parse_args($given, DEFAULTS);
    $stored = wp_parse_args(get_option(OPTION), DEFAULTS);
    $address = untrailingslashit(esc_url_raw(trim((string) $given['address']), ['http', 'https']));
    delete_transient(DOWN_TRANSIENT);
    return [
        'address' => $address,
        'key' => trim((string) $given['key']) ?: ($address === $stored['address'] ? $stored['key'] : ''),
        'shelf' => sanitize_text_field($given['shelf']) ?: DEFAULTS['shelf'],
        'chooses_related' => (bool) $given['chooses_related'],
        'related_shelf' => sanitize_text_field($given['related_shelf']),
        'needs_consent' => (bool) $given['needs_consent'],
    ];
}

function print_field(string $name, string $type, string $label, string $hint): void
{
    $value = $type === 'checkbox' ? '1' : ($type === 'password' ? '' : setting($name));
    printf(
        '<tr><th scope="row"><label for="shelfwise-%1$s">%2$s</label></th><td>'
        . '<input id="shelfwise-%1$s" name="shelfwise[%1$s]" type="%3$s" value="%4$s" autocomplete="off" %5$s>'
        . '<p class="description">%6$s</p></td></tr>',
        esc_attr($name),
        esc_html($label),
        esc_attr($type),
        esc_attr($value),
        $type === 'checkbox' ? checked(setting($name), true, false) : 'class="regular-text"',
        esc_html($hint)
    );
}

/** Say whether Shelfwise answers for each shelf. A question about prices records nothing. */
function print_status(): void
{
    foreach (array_unique(array_filter([setting('shelf'), setting('related_shelf')])) as $shelf) {
        $answer = request('prices', ['shelf' => $shelf, 'item_ids' => ['0']], 5);
        /* translators: %s is the name of a shelf. */
        $message = sprintf(__('Shelfwise answers for the shelf %s.', 'shelfwise'), $shelf);
        wp_admin_notice(
            esc_html(is_wp_error($answer) ? $answer->get_error_message() : $message),
            ['type' => is_wp_error($answer) ? 'error' : 'success']
        );
    }
}

function print_settings_page(): void
{
    echo '<div class="wrap"><h1>Shelfwise</h1>';
    if (setting('address')) {
        print_status();
    }
    echo '<form method="post" action="options.php"><table class="form-table" role="presentation">';
    settings_fields(OPTION);
    print_field('address', 'url', __('Address of Shelfwise', 'shelfwise'), __('This server must be able to reach it. Visitors need not.', 'shelfwise'));
    print_field('key', 'password', __('API key', 'shelfwise'), __('The value of SHELFWISE_API_KEY, if there is one. It is never shown. Leave it blank to keep it.', 'shelfwise'));
    print_field('shelf', 'text', __('Shelf', 'shelfwise'), __('The shelf that is connected to this shop.', 'shelfwise'));
    print_field('chooses_related', 'checkbox', __('Choose the related products', 'shelfwise'), __('Shelfwise chooses them from the categories of the product.', 'shelfwise'));
    print_field('related_shelf', 'text', __('Shelf for related products', 'shelfwise'), __('A placement of its own learns what sells there. Blank means the shelf above.', 'shelfwise'));
    print_field('needs_consent', 'checkbox', __('Always wait for consent', 'shelfwise'), __('A cookie banner that uses the WP Consent API is followed in any case. Tick this if yours does not, and have it call shelfwiseConsent(true).', 'shelfwise'));
    echo '</table>';
    submit_button();
    echo '</form></div>';
}

add_action('admin_init', function (): void {
    register_setting(OPTION, OPTION, ['type' => 'array', 'sanitize_callback' => __NAMESPACE__ . '\sanitize_settings']);
});

add_action('admin_menu', function (): void {
    add_options_page('Shelfwise', 'Shelfwise', 'manage_options', OPTION, __NAMESPACE__ . '\print_settings_page');
});
