"""The release, and the versions of the formats that users store."""

__version__ = "0.1.0"

SPEC_FORMAT = 1
MODULE_FORMAT = 2  # written only for a spec that needs it
RESULT_FORMAT = 1
