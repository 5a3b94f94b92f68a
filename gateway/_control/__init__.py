"""The pure controller and its bookkeeping, shared by the daemon, the replay and the studies."""
