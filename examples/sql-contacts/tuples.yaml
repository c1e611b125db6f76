# What point checks need to know of each row. A listing reads the row's own columns instead.
- {user: "user:anne", relation: owner, object: "contact:1"}
- {user: "user:anne", relation: owner, object: "contact:2"}
- {user: "user:o'neill", relation: owner, object: "contact:3"}
- {user: "user:o'neill", relation: owner, object: "contact:4"}
- {user: "user:*", relation: active, object: "contact:1"}
- {user: "user:*", relation: active, object: "contact:3"}
