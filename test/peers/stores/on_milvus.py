"""Milvus Lite, a rewrite of Milvus in Python, through the real client."""

from job import CHUNKS, COLUMNS, FOLDER, VECTOR, answer_each, typed_value
from milvus_lite.adapter.grpc.server import start_server_in_thread
from pymilvus import DataType, MilvusClient

TYPES = {
    "string": DataType.VARCHAR,
    "int": DataType.INT64,
    "double": DataType.DOUBLE,
    "bool": DataType.BOOL,
}


def make_schema():
    schema = MilvusClient.create_schema()
    for field in COLUMNS:
        name, kind = field["name"], TYPES[field["type"]]
        traits = {"max_length": 100, "nullable": not field["required"]}
        if field["list"]:
            schema.add_field(name, DataType.ARRAY, element_type=kind, max_capacity=9, **traits)
        else:
            schema.add_field(name, kind, is_primary=name == "doc_id", **traits)
    schema.add_field("meta", DataType.JSON, nullable=True)
    schema.add_field("vector", DataType.FLOAT_VECTOR, dim=len(VECTOR))
    return schema


def row(chunk):
    columns = {field["name"]: typed_value(chunk, field) for field in COLUMNS}
    return {**columns, "meta": chunk.get("meta"), "vector": VECTOR}


def search(text):
    [hits] = client.search("chunks", [VECTOR], filter=text, limit=len(CHUNKS))
    return [hit["doc_id"] for hit in hits]


server, _, port = start_server_in_thread(str(FOLDER / "milvus"), host="127.0.0.1", port=0)
client = MilvusClient(f"http://127.0.0.1:{port}")
client.create_collection("chunks", schema=make_schema())
client.insert("chunks", [row(chunk) for chunk in CHUNKS])
client.load_collection("chunks")
answer_each(search)
server.stop(0)
