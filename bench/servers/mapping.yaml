apiVersion: sluice/v1
kind: Mapping
name: bench

defaults:
  authenticate: [corp]
  principal: user:${auth.subject}
  tuples:
    - each: auth.claims.?groups.orValue([])
      user: ${principal}
      relation: member
      object: group:${item}

rules:
  - name: read
    match: { methods: [GET], path: "/documents/{id}" }
    action: viewer
    resource: document:${params.id}

  - name: search
    match: { methods: [POST], path: /search }
    filter: { index: chunks, action: viewer }

  - name: search-by-id
    match: { methods: [POST], path: /search-by-id }
    filter: { index: bare, action: viewer }

  - name: chat
    match: { methods: [POST], path: /v1/chat/completions }
    action: can_use
    resource: model:${llm.model}
