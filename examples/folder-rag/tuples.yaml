- {user: "user:anne", relation: owner, object: "folder:product"}
- {user: "user:beth", relation: viewer, object: "folder:product"}
- {user: "user:carl", relation: viewer, object: "document:roadmap"}

- {user: "folder:product", relation: parent, object: "document:roadmap"}
- {user: "folder:product", relation: parent, object: "document:pricing"}
- {user: "folder:product", relation: parent, object: "document:launch-plan"}
