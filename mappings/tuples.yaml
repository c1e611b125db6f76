# Who sees which folder. Group memberships come from each caller's token.
- {user: "user:*", relation: viewer, object: "folder:handbook"}
- {user: "group:engineering#member", relation: viewer, object: "folder:engineering"}
- {user: "folder:engineering", relation: parent, object: "folder:runbooks"}
- {user: "group:finance#member", relation: viewer, object: "folder:finance"}

# Where documents lie. A search needs none of these: only GET /documents/{id} does.
- {user: "folder:handbook", relation: parent, object: "document:travel-policy"}
- {user: "folder:engineering", relation: parent, object: "document:roadmap"}
- {user: "folder:runbooks", relation: parent, object: "document:gpu-capacity"}
- {user: "folder:finance", relation: parent, object: "document:forecast"}
- {user: "folder:finance", relation: parent, object: "document:salaries"}

# Exceptions: one share with an outsider, and one block.
- {user: "user:carl", relation: viewer, object: "document:roadmap"}
- {user: "user:beth", relation: blocked, object: "document:salaries"}
