apiVersion: sluice/v1
kind: Mapping
name: documents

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
    filter: {index: chunks, action: viewer}
    # A client that has just changed a permission asks for ?fresh, and is answered by OpenFGA itself.
    consistency: '${"fresh" in request.query ? "higher" : "default"}'

  - name: retrieve-then-check
    match: {methods: [POST], path: /answer}
    filter: {index: chunks, action: viewer, recheck: true}

  - name: read
    match: {methods: [GET], path: "/documents/{id}"}
    action: viewer
    resource: document:${params.id}
