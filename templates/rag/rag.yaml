apiVersion: sluice/v1
kind: Mapping
name: rag

defaults:
  authenticate: [corp]
  principal: user:${auth.subject}
  tuples:
    - each: auth.claims.?groups.orValue([])
      user: ${principal}
      relation: member
      object: group:${item}

# The first rule that matches decides. A request that matches none is denied.
rules:
  # The upstream gets x-sluice-filter, and must search with it.
  - name: search
    match: {methods: [POST], path: /search}
    filter: {index: chunks, action: viewer}

  - name: read-document
    match:
      methods: [GET]
      path: /documents/{id}
    action: viewer
    resource: document:${params.id}

  - name: health
    match: {methods: [GET], path: /healthz}
    public: true
