"""Everything that runs on site. `gateway.api` is public; names with a leading underscore are private."""

import os

__version__ = "1.1.0"

# onnxruntime writes a device ID and reports to its maker unless this is set before it is first imported.
# Every process of ours imports this package before onnxruntime, and hands the setting to its children.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"
