"""Qdrant's Python client in memory: an imitation, but one that checks the JSON's shape."""

from job import CHUNKS, VECTOR, answer_each
from qdrant_client import QdrantClient, models


def search(node):
    query_filter = models.Filter.model_validate(node)
    found = client.query_points(
        "chunks", VECTOR, query_filter=query_filter, limit=len(CHUNKS), with_payload=False
    )
    return [CHUNKS[point.id]["doc_id"] for point in found.points]


client = QdrantClient(":memory:")
vectors = models.VectorParams(size=len(VECTOR), distance=models.Distance.DOT)
client.create_collection("chunks", vectors)
points = [models.PointStruct(id=number, vector=VECTOR, payload=chunk) for number, chunk in enumerate(CHUNKS)]
client.upsert("chunks", points)
answer_each(search)
