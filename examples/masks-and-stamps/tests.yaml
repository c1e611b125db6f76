apiVersion: sluice/v1
kind: Test

cases:
  - name: support is not shown tax ids
    request: &read {path: /customers/17}
    auth: {subject: anne, claims: {role: support}}
    expect: {claims: {sub: "user:anne", aud: customers, hide: [tax_id]}}

  - name: billing is shown everything
    request: *read
    auth: {subject: beth, claims: {role: billing}}
    expect: {claims: {hide: []}}

  - name: a role that has no mask is denied
    request: *read
    auth: {subject: carl, claims: {role: intern}}
    expect: {status: 403, reason: requirement_failed}

  - name: a new customer is stamped from the token, whatever the body says
    request: {path: /customers, json: {name: Initech, account: globex, author: anne}}
    auth: {subject: beth, scopes: [customers.write], claims: {role: billing, account: acme}}
    expect: {claims: {stamp: {account: acme, author: beth}}}
