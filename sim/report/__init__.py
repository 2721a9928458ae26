"""Reports for people to read. The terminal also uses `words`, `figures` and `*_text`, so those import no charts."""
