# No membership is stored: each token brings its own.
- {user: "group:marketing#member", relation: viewer, object: "document:campaign"}
- {user: "group:everyone#member", relation: viewer, object: "document:handbook"}
