apiVersion: sluice/v1
kind: Mapping
name: knowledge-base

defaults:
  authenticate: [corp]
  principal: user:${auth.subject}
  tuples:
    - each: auth.claims.?groups.orValue([])
      user: ${principal}
      relation: member
      object: group:${item}

rules:
  - name: search
    match: {methods: [POST], path: /search}
    require:
      - scopes: [search]
    filter:
      index: chunks
      action: viewer

  - name: read-document
    match:
      methods: [GET]
      path: /documents/{id}
    action: viewer
    resource: document:${params.id}

  - name: health
    match: {methods: [GET], path: /healthz}
    public: true
