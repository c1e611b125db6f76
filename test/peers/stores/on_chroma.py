"""Chroma on a single node. Its metadata is flat, and holds neither nulls nor empty lists."""

import chromadb
from job import CHUNKS, FIELDS, FOLDER, VECTOR, answer_each, typed_value, value_at


def metadata(number, chunk):
    # Clients store a whole double as 1 or as 1.0, and Chroma treats the two differently.
    values = {
        field["name"]: typed_value(chunk, field)
        if number % 2 or field["list"]
        else value_at(chunk, field["name"])
        for field in FIELDS
    }
    return {key: value for key, value in values.items() if value not in (None, [])}


def search(where):
    # `query` filters alike, but its graph index may miss a chunk by chance.
    return collection.get(where=where, include=[])["ids"]


settings = chromadb.Settings(anonymized_telemetry=False)
client = chromadb.PersistentClient(FOLDER / "chroma", settings)
collection = client.create_collection("chunks", embedding_function=None)
collection.add(
    ids=[chunk["doc_id"] for chunk in CHUNKS],
    embeddings=[VECTOR] * len(CHUNKS),
    metadatas=[metadata(number, chunk) for number, chunk in enumerate(CHUNKS)],
)
answer_each(search)
