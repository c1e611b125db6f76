# A gRPC call is a POST to /SERVICE/METHOD, and the filter reaches the server as metadata.
apiVersion: sluice/v1
kind: Mapping
name: retriever

rules:
  - name: search
    match: { methods: [POST], path: /retrieval.v1.Retriever/Search }
    authenticate: [corp]
    require:
      - scopes: [search]
    tuples:
      - { each: "auth.claims.?groups.orValue([])", user: "${principal}", relation: member, object: "group:${item}" }
    filter: { index: chunks, action: viewer }
