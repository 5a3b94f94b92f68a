"""From TOML text to sections, with errors that name the line and the remedy."""
