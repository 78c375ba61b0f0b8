"""Identifying a vehicle from flight logs, for `mavp fit`."""
