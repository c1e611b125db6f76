apiVersion: sluice/v1
kind: Settings

authenticators:
  corp:
    jwt:
      issuer: https://login.example.com
      audience: rag-api
      # A placeholder whose private key nobody holds. Remove this line to find your issuer's keys by discovery.
      jwksFile: jwks.json

graph:
  model: model.fga
  tuples: [tuples.yaml]

indexes:
  # Each chunk stores its folder, so a filter lists folders and does not grow with the documents in them.
  chunks:
    type: document
    dialect: lancedb
    id: doc_id
    ids: decoded
    relations:
      parent: { field: folder_id, inGraph: true }
