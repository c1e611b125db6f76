apiVersion: sluice/v1
kind: Test

chunks: [{name: add_expense}, {name: approve_expense}, {name: delete_expense}, {name: pay_out}]

cases:
  - name: an employee adds
    request: {path: /mcp, json: {id: 1, method: tools/call, params: {name: add_expense}}}
    auth: {subject: anne}
    expect: {allowed: true}

  - name: a manager approves 999.99
    request: &approve
      path: /mcp
      json: {id: 1, method: tools/call, params: {name: approve_expense, arguments: {amount: 999.99}}}
    auth: {subject: beth}
    expect: {allowed: true}

  - name: but not 1,500
    request:
      path: /mcp
      json: {id: 1, method: tools/call, params: {name: approve_expense, arguments: {amount: 1500}}}
    auth: {subject: beth}
    expect:
      status: 403
      reason: over_limit
      body: {id: 1, error: {message: "Only expenses under 1,000 can be approved here."}}

  - name: an admin deletes
    request: &delete {path: /mcp, json: {id: 1, method: tools/call, params: {name: delete_expense}}}
    auth: {subject: carl}
    expect: {allowed: true}

  - name: the assistant approves for a manager
    request: *approve
    auth: {subject: beth, claims: {act: {sub: assistant}}}
    expect: {allowed: true, principal: "user:beth", actor: "agent:assistant"}

  - name: not for an employee, who may not
    request: *approve
    auth: {subject: anne, claims: {act: {sub: assistant}}}
    expect: &denied {status: 403, reason: not_permitted}

  - name: and it may not delete, even for an admin
    request: *delete
    auth: &for-admin {subject: carl, claims: {act: {sub: assistant}}}
    expect: *denied

  - name: so it is shown only what both may call
    request: {path: /mcp, json: {id: 1, method: tools/list}}
    auth: *for-admin
    expect: {visible: [add_expense, approve_expense]}

  - name: a high-risk tool needs an approval
    request: &pay
      path: /mcp
      time: 2030-01-01T11:59:00Z
      json: &payment {id: 1, method: tools/call, params: {name: pay_out}}
    auth: {subject: carl}
    expect: {status: 403, reason: not_permitted}

  - name: with which it works
    tuples: &approval
      - user: user:carl
        relation: approved
        object: tool:pay_out
        condition: {name: until, context: {expires: "2030-01-01T12:00:00Z"}}
    request: *pay
    auth: {subject: carl}
    expect: {allowed: true}

  - name: until that expires
    tuples: *approval
    request: {path: /mcp, time: 2030-01-01T12:00:00Z, json: *payment}
    auth: {subject: carl}
    expect: {status: 403, reason: not_permitted}
