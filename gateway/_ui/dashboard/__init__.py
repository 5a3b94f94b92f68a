"""What the gateway's page shows. `web` serves it."""
