"""Studies of many records: the config, running it, and the statistics."""

from ecgspca.study.running import check_study, run_study
from ecgspca.study.writing import write_template

__all__ = ["check_study", "run_study", "write_template"]
