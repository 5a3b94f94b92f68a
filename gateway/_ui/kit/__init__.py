"""The kit that every page is built from, and the gateway's own report."""
