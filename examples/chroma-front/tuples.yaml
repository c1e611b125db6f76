- {user: "user:anne", relation: owner, object: "team:support"}
- {user: "user:beth", relation: reader, object: "team:support"}
- {user: "user:carl", relation: owner, object: "team:legal"}

# Chroma addresses a collection by its name, and the records in it by its id, so it needs a tuple for each.
- {user: "team:support", relation: team, object: "collection:tickets"}
- {user: "team:support", relation: team, object: "collection:5b1e0c52-7d0a-4c59-9f0e-3a6d2f8c1b47"}
