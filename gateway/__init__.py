"""Everything that runs on site. `gateway.api` is public; names with a leading underscore are private."""

__version__ = "1.0.0"
