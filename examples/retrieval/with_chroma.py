from typing import Annotated

import chromadb
from fastapi import FastAPI
from shared import CHUNKS, embed, sluice

from sluice_authz import Access
from sluice_authz.fastapi import requires_access

app = FastAPI()
chroma = chromadb.EphemeralClient(chromadb.Settings(anonymized_telemetry=False))
chunks = chroma.create_collection("chunks", embedding_function=None)
for number, chunk in enumerate(CHUNKS):
    chunks.add(str(number), embed(chunk["text"]), chunk)


@app.get("/search")
def search(q: str, access: Annotated[Access, requires_access(sluice, dialect="chroma")], since: int = 0):
    found = chunks.query(embed(q), where=access.narrow({"year": {"$gte": since}}))
    return [metadata["doc_id"] for metadata in found["metadatas"][0]]
