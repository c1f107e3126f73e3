"""PhysioNet's open databases, fetched file by file into the user's cache."""

from ecgspca.io.physionet.records import list_records, open_physionet

__all__ = ["list_records", "open_physionet"]
