"""What runs on the target, as `gridkeel-admin`.

A bundle carries this package under the name `installer`, and the system's Python runs it. So imports
are relative, and of the standard library alone. Only `probe` runs inside a release.
"""
