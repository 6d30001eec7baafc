"""The fault suite: see docs/faults.md."""
