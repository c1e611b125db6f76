# Nobody holds these keys. To add one:
#   sluice key reporter --scope search --attribute tenant=acme --attribute role=viewer >> api-keys.yaml
- subject: reporter
  hash: sha256:fdc9e9662ec17c05cf00a270bf23c82b8b972ce2edf5ed2716055a8f839fd27a
  scopes: [search]
  attributes: {tenant: acme, role: viewer}
- subject: importer
  hash: sha256:5d87b4f083ae5672341d81663044c68c67c2f84d989e08914379e016d30262a1
  scopes: [search, ingest]
  attributes: {tenant: acme, role: editor}
