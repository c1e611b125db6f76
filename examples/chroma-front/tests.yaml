apiVersion: sluice/v1
kind: Test

cases:
  - name: the heartbeat is public
    request: {path: /api/v2/heartbeat}
    expect: {allowed: true}

  - name: nothing else is
    request: &query
      method: POST
      path: /api/v2/tenants/default_tenant/databases/default_database/collections/5b1e0c52-7d0a-4c59-9f0e-3a6d2f8c1b47/query
    expect:
      status: 401
      responseHeaders: {www-authenticate: 'Basic realm="sluice", charset="UTF-8"'}

  - name: a reader queries
    request: *query
    auth: &reader {subject: beth}
    expect: {allowed: true}

  - name: but cannot delete records
    request: &delete
      method: POST
      path: /api/v2/tenants/default_tenant/databases/default_database/collections/5b1e0c52-7d0a-4c59-9f0e-3a6d2f8c1b47/delete
    auth: *reader
    expect: &denied {status: 403, reason: not_permitted}

  - name: or the collection
    request: &drop
      method: DELETE
      path: /api/v2/tenants/default_tenant/databases/default_database/collections/tickets
    auth: *reader
    expect: *denied

  - name: nor can another team's owner
    request: *drop
    auth: {subject: carl}
    expect: *denied

  - name: the team's own owner can
    request: *delete
    auth: {subject: anne}
    expect: {allowed: true}
