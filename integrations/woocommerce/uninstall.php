<?php
/** Deleting the plug-in deletes its settings, with the key. */

defined('WP_UNINSTALL_PLUGIN') || exit;

delete_option('shelfwise');
delete_transient('shelfwise_is_down');
