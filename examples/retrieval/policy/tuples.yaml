# Which folder a document is in is stored on its chunks, not here.
- {user: "user:anne", relation: viewer, object: "folder:product"}
- {user: "user:beth", relation: viewer, object: "folder:people"}
- {user: "user:beth", relation: viewer, object: "document:roadmap"}
