"""The job that the dialect suite leaves in a scratch folder: chunks to store and filters to run."""

import json
import sys
from pathlib import Path

FOLDER = Path(sys.argv[1])
JOB = json.loads((FOLDER / "job.json").read_text(encoding="utf-8"))
FIELDS, CHUNKS = JOB["fields"], JOB["chunks"]
VECTOR = [1.0, 0.0]

# Stores with typed columns keep the nested fields in one JSON column, `meta`.
COLUMNS = [field for field in FIELDS if "." not in field["name"]]


def value_at(chunk, name):
    for key in name.split("."):
        chunk = (chunk or {}).get(key)
    return chunk


def typed_value(chunk, field):
    """The value with its doubles as floats, which JSON may have written as integers."""
    value = value_at(chunk, field["name"])
    if value is None or field["type"] != "double":
        return value
    return [float(each) for each in value] if field["list"] else float(value)


def answer_each(search):
    """Records the ids that each filter finds, or the error that it meets."""

    def attempt(condition):
        try:
            return search(condition)
        except Exception as error:  # noqa: BLE001 - the suite reports it beside the filter
            return repr(error)[:300]

    found = [attempt(condition) for condition in JOB["filters"]]
    (FOLDER / "found.json").write_text(json.dumps(found), encoding="utf-8")
