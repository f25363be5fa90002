"""SafeGraph and Advan monthly patterns: a network of businesses and census block groups."""
