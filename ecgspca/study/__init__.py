"""Studies of many records: the config, running it, comparing, and the report."""

from ecgspca.study.checking import check_study
from ecgspca.study.result import StudyResult
from ecgspca.study.running import run_study
from ecgspca.study.storage import load_study
from ecgspca.study.template import write_template

__all__ = ["StudyResult", "check_study", "load_study", "run_study", "write_template"]
