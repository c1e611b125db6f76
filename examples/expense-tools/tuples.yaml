- {user: "user:anne", relation: member, object: "role:employee"}
- {user: "user:beth", relation: member, object: "role:manager"}
- {user: "user:carl", relation: member, object: "role:admin"}
- {user: "role:admin#member", relation: member, object: "role:manager"}
- {user: "role:manager#member", relation: member, object: "role:employee"}

- {user: "role:employee#member", relation: can_call, object: "tool:add_expense"}
- {user: "role:manager#member", relation: can_call, object: "tool:approve_expense"}
- {user: "role:admin#member", relation: can_call, object: "tool:delete_expense"}
- {user: "role:admin#member", relation: can_call, object: "tool:pay_out"}

- {user: "agent:assistant", relation: can_call, object: "tool:add_expense"}
- {user: "agent:assistant", relation: can_call, object: "tool:approve_expense"}
