- {user: "workspace:acme", relation: workspace, object: "brain:shared"}
- {user: "workspace:acme", relation: workspace, object: "brain:legal"}
- {user: "brain:shared", relation: brain, object: "collection:shared/notes"}
- {user: "brain:legal", relation: brain, object: "collection:legal/contracts"}
- {user: "collection:shared/notes", relation: collection, object: "document:stand-up"}
- {user: "collection:legal/contracts", relation: collection, object: "document:merger"}

- {user: "user:anne", relation: reader, object: "workspace:acme"}
- {user: "key:importer", relation: writer, object: "brain:shared"}
- {user: "service:spiffe%3A//cluster.local/ns/ai/sa/indexer", relation: reader, object: "workspace:acme"}

# beth has the whole workspace and a share of her own, but for one block.
- {user: "user:beth", relation: writer, object: "workspace:acme"}
- {user: "user:beth", relation: reader, object: "document:merger"}
- {user: "user:beth", relation: blocked, object: "brain:legal"}
