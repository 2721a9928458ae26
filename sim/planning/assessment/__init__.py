"""Assessment of a site's solar and wind resources."""
