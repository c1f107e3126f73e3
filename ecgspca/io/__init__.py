"""From a source to a `Recording`: one table of formats, their readers, and the PhysioNet cache."""

from ecgspca.io.formats import find_records, record_path
from ecgspca.io.leads import LeadInfo
from ecgspca.io.opening import open_source, read
from ecgspca.io.record_lists import list_records
from ecgspca.io.recording import Recording
from ecgspca.io.source import Source, SourceInfo

__all__ = [
    "LeadInfo",
    "Recording",
    "Source",
    "SourceInfo",
    "find_records",
    "list_records",
    "open_source",
    "read",
    "record_path",
]
