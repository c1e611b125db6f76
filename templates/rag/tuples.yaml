# Who sees what. Group memberships come from each caller's token.
- {user: "user:*", relation: viewer, object: "folder:handbook"}
- {user: "group:engineering#member", relation: viewer, object: "folder:engineering"}
- {user: "user:carl", relation: viewer, object: "document:roadmap"}

# Where documents lie. A search needs none of these: only GET /documents/{id} does.
- {user: "folder:handbook", relation: parent, object: "document:travel-policy"}
- {user: "folder:engineering", relation: parent, object: "document:roadmap"}
- {user: "folder:engineering", relation: parent, object: "document:architecture"}
