"""Old names, until their last user has moved."""

PLUGIN_MODULE = "_cachemarket_plugin_"
