"""From a source to a `Recording`: one reader per format, and the PhysioNet cache."""

from ecgspca.io.files import find_records
from ecgspca.io.opening import open_source, read
from ecgspca.io.recording import Recording
from ecgspca.io.source import LeadInfo, Source, SourceInfo

__all__ = ["LeadInfo", "Recording", "Source", "SourceInfo", "find_records", "open_source", "read"]
