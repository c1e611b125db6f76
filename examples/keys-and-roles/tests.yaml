apiVersion: sluice/v1
kind: Test

chunks:
  guide: {tenant: acme, roles: [viewer, editor]}
  draft: {tenant: acme, roles: [editor]}
  another tenant's guide: {tenant: globex, roles: [viewer, editor]}

cases:
  - name: a key searches within its tenant and role
    request: &search {method: POST, path: /search}
    auth: &reporter
      authenticator: keys
      subject: reporter
      scopes: [search]
      claims: {tenant: acme, role: viewer}
    expect: {principal: "user:keys/reporter", visible: [guide]}

  - name: so does a token, on the same route
    request: *search
    auth: {subject: anne, scopes: [search], claims: {tenant: acme, role: editor}}
    expect: {principal: "user:corp/anne", visible: [guide, draft]}

  - name: a role in the body or in a header is ignored
    request: {path: /search, headers: {x-role: editor}, json: {role: editor}}
    auth: *reporter
    expect: {visible: [guide], headers: {x-role: viewer}}

  - name: a missing scope is named
    request: {method: POST, path: /documents}
    auth: *reporter
    expect:
      status: 403
      body: {detail: This needs the scope ingest.}
      responseHeaders: {www-authenticate: 'Bearer realm="sluice", error="insufficient_scope", scope="ingest"'}

  - name: a key that is not in the file is refused
    request: {method: POST, path: /search, headers: {authorization: Bearer sluice_unknown}}
    expect: {status: 401, reason: invalid_credentials}
