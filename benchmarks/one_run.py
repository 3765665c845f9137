"""Runs one scenario and prints its figures as JSON. It works on every release."""

import json
import resource
import sys

from stl_mpc_core import load_scenario, run

source, overrides = json.load(sys.stdin)
summary = run(load_scenario(source, **overrides)).summary
print(
    json.dumps({**summary, "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3})
)
