"""Everything that runs on the host. `training.api` is public; names with a leading underscore are private."""

import gateway  # noqa: F401  Switches onnxruntime's telemetry off before any training library loads.
