"""LanceDB for Python, with the nested fields in structs."""

import lancedb
import pyarrow as pa
from job import CHUNKS, FIELDS, FOLDER, VECTOR, answer_each

TYPES = {"string": pa.string(), "int": pa.int64(), "double": pa.float64(), "bool": pa.bool_()}


def columns(prefix):
    found = {}
    for field in FIELDS:
        if not field["name"].startswith(prefix):
            continue
        key, dot, _ = field["name"].removeprefix(prefix).partition(".")
        if dot:
            found[key] = pa.struct(columns(f"{prefix}{key}."))
        else:
            found[key] = pa.list_(TYPES[field["type"]]) if field["list"] else TYPES[field["type"]]
    return found


def search(where):
    query = table.search(VECTOR).where(where).select(["doc_id", "_distance"]).limit(len(CHUNKS))
    return query.to_arrow()["doc_id"].to_pylist()


schema = pa.schema({**columns(""), "vector": pa.list_(pa.float32(), len(VECTOR))})
rows = pa.Table.from_pylist([{**chunk, "vector": VECTOR} for chunk in CHUNKS], schema)
table = lancedb.connect(FOLDER / "lancedb").create_table("chunks", rows)
answer_each(search)
