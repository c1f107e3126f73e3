"""Printing a measured figure beside its target."""

missed = []


def show(what, value, *, least=None, most=None):
    """Print a figure beside its target."""
    met = (least is None or value >= least) and (most is None or value <= most)
    target = f"≥ {least}" if least else f"≤ {most}" if most else ""
    print(f"  {what:58} {value:9.3g}  {target:8} {'' if met else 'MISSED'}", flush=True)
    if not met:
        missed.append(what)
