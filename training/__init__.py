"""Everything that runs on the host. `training.api` is public; names with a leading underscore are private."""
