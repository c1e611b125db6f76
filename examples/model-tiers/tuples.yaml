- {user: "role:analyst#member", relation: can_use, object: "model:gpt-4o-mini"}
- {user: "role:analyst#member", relation: can_use, object: "tool:web_search"}
- {user: "role:analyst#member", relation: can_use, object: "tool:calculator"}

# Engineers have all that analysts have, and more.
- {user: "role:engineer#member", relation: member, object: "role:analyst"}
- {user: "role:engineer#member", relation: can_use, object: "model:gpt-4o"}
- {user: "role:engineer#member", relation: can_use, object: "model:llama3%3A70b"}
- {user: "role:engineer#member", relation: can_use, object: "tool:code_interpreter"}
