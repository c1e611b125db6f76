# No file is here. Each chunk stores its file's parent and readers.
- {user: "user:beth", relation: member, object: "team:design"}
- {user: "team:design#member", relation: member, object: "organization:acme"}
- {user: "organization:acme#member", relation: reader, object: "integration:wiki"}

- {user: "integration:drive", relation: parent, object: "folder:projects"}
- {user: "folder:projects", relation: parent, object: "folder:apollo"}
- {user: "user:anne", relation: owner, object: "folder:projects"}

- {user: "integration:drive", relation: parent, object: "folder:archive"}
- {user: "user:carl", relation: reader, object: "folder:archive"}
