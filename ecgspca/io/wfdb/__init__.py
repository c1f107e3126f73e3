"""WFDB records.

The wfdb package is the tests' oracle, not the reader: it reads µV as V, invents a missing rate,
rejects some dates, and cannot read a part of a record whose header gives no length.
"""

from ecgspca.io.wfdb.folder import Folder, LocalFolder
from ecgspca.io.wfdb.record import open_record

__all__ = ["Folder", "LocalFolder", "open_record"]
