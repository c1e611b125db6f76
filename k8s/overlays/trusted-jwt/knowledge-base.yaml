# Takes the place of mappings/knowledge-base.yaml.
# Envoy Gateway copies no lists into headers, so group memberships must be tuples.
apiVersion: sluice/v1
kind: Mapping
name: knowledge-base

defaults:
  authenticate: [gateway]
  require:
    # Anywhere else, such as on the forward-auth port, the claim headers could be anyone's.
    - expr: request.extensions.?jwt.orValue("") == "verified"
      reason: unverified_claims

rules:
  - name: search
    match: { methods: [POST], path: /search }
    require:
      - expr: '"search" in auth.claims.?scope.orValue("").split(" ")'
        reason: insufficient_scope
    filter: { index: chunks, action: viewer }

  - name: read-document
    match: { methods: [GET], path: "/documents/{id}" }
    action: viewer
    resource: document:${params.id}
