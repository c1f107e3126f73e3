"""Running a benchmark's parts, and printing a measured figure beside its target."""

import argparse
import sys

missed = []


def show(what, value, *, least=None, most=None):
    """Print a figure beside its target."""
    met = (least is None or value >= least) and (most is None or value <= most)
    target = f"≥ {least}" if least else f"≤ {most}" if most else ""
    print(f"  {what:58} {value:9.3g}  {target:8} {'' if met else 'MISSED'}", flush=True)
    if not met:
        missed.append(what)


def run_parts(about, parts, flag, default, meaning):
    """Run the parts that the command line names, each with the value of `flag`, and exit."""
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=about.splitlines()[0])
    parser.add_argument("--parts", nargs="+", choices=by_name, default=list(by_name))
    parser.add_argument(flag, dest="value", metavar="N", type=int, default=default, help=meaning)
    options = parser.parse_args()
    for name in options.parts:
        print(by_name[name].__doc__)
        by_name[name](options.value)
    sys.exit(bool(missed))
